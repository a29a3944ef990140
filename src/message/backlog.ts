import { PeerbusError } from '../node/errors.js';
import type { Exchange } from './exchange.js';
import type { Received } from './received.js';

/** How many of one lane's messages may be in hooks and handlers at once. */
const MAX_ACTIVE = 256;
/** What a held message costs beyond its bytes, so that empty ones are bounded too. */
const MESSAGE_COST = 256;
/** A lane that holds less than this always goes on, whatever the other lanes hold. */
const LANE_FLOOR = 64 * 1024;
/** Cancellations remembered, since one can overtake its request. Past it the oldest is forgotten. */
const MAX_EARLY_CANCELS = 1024;

/** Three priorities, and then deliveries, which their carriers bound. */
const LANES = 4;

/** One peer's messages that could not be finished on arrival. It decides when a lane is full. */
export class Backlog {
  /** By lane: messages in hooks and handlers, and the cost of those and of the ones that wait aside. */
  private readonly active: number[] = new Array(LANES).fill(0);
  private readonly costs: number[] = new Array(LANES).fill(0);
  private readonly calls = new Map<number, Received>();
  private earlyCancels: Set<number> | undefined;
  private lastBuffer: ArrayBufferLike | undefined;

  constructor(private readonly exchange: Exchange) {}

  get busy(): boolean {
    return this.costs.some((cost) => cost > 0);
  }

  hasRoom(lane: number): boolean {
    const cost = this.costs[lane] as number;
    return (this.active[lane] as number) < MAX_ACTIVE && (cost < LANE_FLOOR || this.exchange.account.roomy);
  }

  /** Counts a message until `release`: its bytes, and its value once that has been decoded. */
  hold(message: Received): void {
    if (message.cost === 0) this.holdBytes(message);
    const footprint = message.weighed ? undefined : message.footprint();
    if (footprint === undefined) return;
    message.weighed = true;
    message.cost += footprint;
    this.count(message, 0, footprint);
  }

  /**
   * Counts a message's bytes, but gives it no place on its lane: it waits at a turnstile, or has opened a stream. That
   * may take long, so it lets go of the buffer that it came in.
   */
  setAside(message: Received): void {
    this.release(message);
    if (message.bytes.length < message.bytes.buffer.byteLength) message.bytes = new Uint8Array(message.bytes);
    this.hold(message);
    this.count(message, -1, 0);
  }

  /** Undoes `setAside`. */
  bringBack(message: Received): void {
    this.count(message, 1, 0);
  }

  release(message: Received): void {
    if (message.cost === 0) return;
    this.count(message, -1, -message.cost);
    message.cost = 0;
    message.weighed = false;
    if (this.costs[message.lane] === 0) this.lastBuffer = undefined;
    if (this.calls.get(message.id) === message) this.calls.delete(message.id);
  }

  /** The peer no longer waits for this request or stream. Returns it, if it is held. */
  cancel(id: number): Received | undefined {
    const call = this.calls.get(id);
    if (call) {
      call.cancel(new PeerbusError('ABORTED', 'The caller stopped waiting.', { peer: call.peer.id }));
      return call;
    }
    this.earlyCancels ??= new Set();
    this.earlyCancels.add(id);
    const [oldest] = this.earlyCancels;
    if (this.earlyCancels.size > MAX_EARLY_CANCELS) this.earlyCancels.delete(oldest as number);
    return undefined;
  }

  /** Whether the cancellation of this request came before it. */
  wasCancelled(id: number): boolean {
    return this.earlyCancels?.delete(id) ?? false;
  }

  /** The link has ended. */
  end(error: PeerbusError): void {
    for (const call of this.calls.values()) call.cancel(error);
  }

  /** It is charged for the buffer that it pins, unless its neighbour was. */
  private holdBytes(message: Received): void {
    const { buffer, length } = message.bytes;
    message.cost = MESSAGE_COST + (buffer === this.lastBuffer ? length : buffer.byteLength);
    this.lastBuffer = buffer;
    this.count(message, 1, message.cost);
    if (message.kind !== 'message') this.calls.set(message.id, message);
  }

  private count({ lane }: Received, active: number, cost: number): void {
    this.active[lane] = (this.active[lane] as number) + active;
    this.costs[lane] = (this.costs[lane] as number) + cost;
    if (cost !== 0) this.exchange.account.hold(cost);
  }
}
