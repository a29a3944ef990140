import { ByteQueue } from '../../src/core.js';
import type { CongestionWindow } from './congestion-window.js';
import { Flight, type Transmission } from './flight.js';
import { WINDOW } from './limits.js';
import { Pace } from './pace.js';

/** Until the far end says how many segments it has room for. */
const INITIAL_ROOM = 32;
/** Probes back off to this many milliseconds apart. */
const MAX_PROBE_WAIT = 2000;
/** The path counts as broken once this many probes, over at least this many milliseconds, have had no answer. */
const OUTAGE_PROBES = 3;
const OUTAGE_TIME = 200;

/** A piece of the stream. They are numbered from 0, and an empty one ends it. */
export interface Segment {
  readonly seq: number;
  readonly payload: Uint8Array;
}

/** What the far end says that it has. */
export interface Acknowledgement {
  /** Every segment before this one. */
  readonly next: number;
  /** And these. */
  readonly selected: readonly number[];
  /** How many segments it will take, counting from `next`. */
  readonly room: number;
}

type Unacknowledged = Segment & Transmission;

/** Cuts a stream into segments, and says which to send when, until each is acknowledged. */
export class Sender {
  /** What is not yet in a segment. */
  readonly queue = new ByteQueue();
  /** Every segment before this one is acknowledged. */
  first = 0;
  /** The number of the next new segment. */
  next = 0;
  /** Set once nothing more will be queued. */
  ending = false;
  /** Whether the segment that ends the stream has left. */
  endSent = false;
  /** How many segments it may have cut, counting from `first`. */
  span = WINDOW;

  private readonly unacknowledged = new Map<number, Unacknowledged>();
  private readonly flight: Flight<Unacknowledged>;
  private readonly lost = new Set<Unacknowledged>();
  private readonly pace: Pace;
  private limit = INITIAL_ROOM;
  /** The losses of segments up to this order are one event. */
  private recoveryOrder = 0;
  /** Segments up to this order left while more were waiting for the window. */
  private fullOrder = 0;
  private activeAt = 0;
  private backoff = 1;
  private silence: { readonly since: number; probes: number; collapsed: boolean } | undefined;

  constructor(
    private readonly window: CongestionWindow,
    private readonly segmentSize: number,
  ) {
    this.flight = new Flight(window.roundTrip);
    this.pace = new Pace(window);
  }

  /** Whether the far end has the whole stream. */
  get finished(): boolean {
    return this.endSent && this.first === this.next;
  }

  /** When `take` next has something to do, if nothing else happens. */
  get deadline(): number {
    const paced = this.hasWork && this.flight.size < this.window.size;
    return Math.min(this.probeAt, this.flight.lossAt, paced ? this.pace.readyAt : Number.POSITIVE_INFINITY);
  }

  /** Whether the far end could honestly say, or lately have said, that it has all before `next`. */
  isPlausible(next: number): boolean {
    return next <= this.next && next >= Math.max(0, this.first - WINDOW);
  }

  /** The acknowledgement must be plausible. */
  acknowledge({ next, selected, room }: Acknowledgement, now: number): void {
    if (next >= this.first) this.limit = next + Math.min(room, WINDOW);
    const before = this.unacknowledged.size;
    let newest: Unacknowledged | undefined;
    const settle = (seq: number): void => {
      const segment = this.unacknowledged.get(seq);
      if (!segment) return;
      this.unacknowledged.delete(seq);
      this.lost.delete(segment);
      this.flight.land(segment, now);
      if (!newest || segment.order > newest.order) newest = segment;
    };
    while (this.first < next) settle(this.first++);
    for (const seq of selected) settle(seq);
    if (!newest) return;

    this.activeAt = now;
    this.silence = undefined;
    this.flight.overtakeWith(newest, now);
    // Karn's rule: a resent segment times nothing, and the backoff stays until one has been timed.
    if (!newest.resent) {
      this.window.roundTrip.sample(now - newest.sentAt, now);
      this.backoff = 1;
    }
    const full = newest.order <= this.fullOrder + this.window.size;
    this.window.onArrival(before - this.unacknowledged.size, full && this.fullOrder > 0);
  }

  /** The segments to send now. */
  take(now: number): Segment[] {
    const segments = this.recover(now);
    if (now >= this.probeAt) segments.push(...this.probe(now));
    while (this.hasWork && this.flight.size < this.window.size && this.pace.spend(now)) {
      const [segment = this.cut()] = this.lost;
      segments.push(this.launch(segment, now, false));
    }
    if (this.hasWork) this.fullOrder = this.flight.order;
    return segments;
  }

  private get hasWork(): boolean {
    if (this.lost.size > 0) return true;
    if (this.queue.length === 0 && this.ending === this.endSent) return false;
    if (this.next >= this.first + this.span) return false;
    // One segment may go past the limit. It is resent until there is room, so no lost update can stall the stream.
    return this.next < this.limit || this.unacknowledged.size === 0;
  }

  private get probeAt(): number {
    if (this.flight.size === 0) return Number.POSITIVE_INFINITY;
    const { timeout } = this.window.roundTrip;
    return this.activeAt + Math.max(timeout, Math.min(timeout * this.backoff, MAX_PROBE_WAIT));
  }

  private cut(): Unacknowledged {
    const payload = this.queue.take(Math.min(this.queue.length, this.segmentSize));
    const segment = { seq: this.next++, payload, sentAt: 0, order: 0, resent: false, guessed: false };
    this.endSent = payload.length === 0;
    this.unacknowledged.set(segment.seq, segment);
    return segment;
  }

  private launch(segment: Unacknowledged, now: number, guessed: boolean): Segment {
    this.lost.delete(segment);
    this.flight.launch(segment, now, guessed);
    this.activeAt = now;
    return segment;
  }

  /** Notes what is newly lost. The first of an event is resent at once, though the window that it cuts be overfull. */
  private recover(now: number): Segment[] {
    const urgent: Segment[] = [];
    for (const segment of this.flight.takeLost(now)) {
      const fresh = segment.order > this.recoveryOrder;
      this.window.onLoss(fresh);
      if (fresh) {
        this.recoveryOrder = this.flight.order;
        urgent.push(this.launch(segment, now, false));
      } else {
        this.lost.add(segment);
      }
    }
    return urgent;
  }

  /** Acknowledgements have stopped. Resending the newest segment draws one that shows what became of all before it. */
  private probe(now: number): Segment[] {
    this.backoff = Math.min(this.backoff * 2, MAX_PROBE_WAIT);
    this.silence ??= { since: now, probes: 0, collapsed: false };
    const { silence } = this;
    if (++silence.probes > OUTAGE_PROBES && now - silence.since >= OUTAGE_TIME && !silence.collapsed) {
      silence.collapsed = true;
      this.window.collapse();
      for (const segment of this.flight.takeAll()) this.lost.add(segment);
      return [];
    }
    const { newest } = this.flight;
    const probes: Segment[] = [];
    // libutp tells of only 30 segments past a gap, so the gap itself may have to be filled first.
    const [oldest] = this.unacknowledged.values();
    if (oldest && oldest !== newest && silence.probes > 1) probes.push(this.launch(oldest, now, true));
    if (newest) probes.push(this.launch(newest, now, false));
    return probes;
  }
}
