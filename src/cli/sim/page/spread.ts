import type { BroadcastEvent } from '../api.js';
import type { Vertex } from './vertex.js';

/** A hop takes tens of milliseconds, which no eye can follow, so it is shown this many times slower, within bounds. */
const SLOWING = 9;
const SHORTEST_HOP = 320;
const LONGEST_HOP = 900;
/** The count is a forwarder's word. No true one is above the most nodes that a service runs. */
const MAX_HOPS = 1000;
/** How long the glow of an arrival lasts. */
export const AFTERGLOW = 700;

export type Heard = BroadcastEvent & { readonly at: number };

/** A message's first coming to a node. */
export interface Arrival {
  readonly vertex: Vertex;
  readonly from: Vertex | undefined;
  readonly hops: number;
  /** The network's milliseconds since it was published. */
  readonly delay: number;
  /** When its hop begins and ends on the screen. */
  readonly leaves: number;
  readonly lands: number;
}

/** One broadcast, and the timetable by which it is shown. */
export class Spread {
  readonly arrivals = new Map<Vertex, Arrival>();
  duplicates = 0;
  /** The most hops so far. */
  depth = 0;
  private lastLanding: number;

  constructor(
    readonly origin: Vertex,
    private readonly publishedAt: number,
    time: number,
  ) {
    this.arrivals.set(origin, { vertex: origin, from: undefined, hops: 0, delay: 0, leaves: time, lands: time });
    this.lastLanding = time;
  }

  note(event: Heard, vertex: Vertex, from: Vertex | undefined, time: number): void {
    if (event.action === 'duplicate') this.duplicates++;
    if (event.action !== 'deliver' || this.arrivals.has(vertex)) return;
    const hops = Math.min(event.hops, MAX_HOPS);
    const delay = Math.max(0, event.at - this.publishedAt);
    const before = from && this.arrivals.get(from);
    const leaves = Math.max(time, before?.lands ?? time);
    // A long chain would take minutes at the usual pace.
    const haste = Math.min(1, 8 / hops);
    const lands =
      leaves + haste * Math.min(LONGEST_HOP, Math.max(SHORTEST_HOP, (delay - (before?.delay ?? 0)) * SLOWING));
    this.arrivals.set(vertex, { vertex, from, hops, delay, leaves, lands });
    this.depth = Math.max(this.depth, hops);
    this.lastLanding = Math.max(this.lastLanding, lands);
  }

  /** Whether all that has been heard of it has been shown. */
  isOver(time: number): boolean {
    return time > this.lastLanding + AFTERGLOW;
  }
}
