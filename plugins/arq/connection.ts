import type { CongestionWindow } from './congestion-window.js';
import { Receiver } from './receiver.js';
import { type Segment, Sender } from './sender.js';

/** The waits between a dialer's attempts double from the first to the last. */
const FIRST_RETRY = 250;
const LAST_RETRY = 1000;
/** NATs forget a UDP flow that has been idle for as little as 20 s. */
const KEEPALIVE = 15_000;
/** A connection that hears nothing for this many milliseconds is dead. */
export const SILENCE = 60_000;

/**
 * One end of a reliable stream over packets of type `P`, as a state machine that knows no socket and no clock. Its owner
 * calls `flush` after anything else that it calls, and again at `deadline`. A subclass supplies the wire format.
 *
 * Like a `Pipe`, it has no half-close: the end of either direction closes both.
 */
export abstract class Connection<P> {
  /** Why it closed, unless that was in order. */
  failure: 'reset' | 'silence' | undefined;

  protected readonly sender: Sender;
  protected readonly receiver = new Receiver();
  /** Whether the far end should be told what has arrived. */
  protected acknowledgementDue = false;

  private attempts = 0;
  private heardAt: number;
  private sentAt: number;

  constructor(
    public state: 'dialing' | 'open' | 'closed',
    private readonly window: CongestionWindow,
    segmentSize: number,
    now: number,
  ) {
    this.sender = new Sender(window, segmentSize);
    this.heardAt = now;
    this.sentAt = now;
  }

  /** Acts on a packet. Returns whether it was plausibly from the far end. */
  protected abstract interpret(packet: P, now: number): boolean;
  /** The datagram that asks for a connection. */
  protected abstract encodeOpening(now: number): Uint8Array;
  /** The datagrams for the segments, and for an acknowledgement if one is due. With neither, a keepalive. */
  protected abstract encode(segments: readonly Segment[], now: number): Uint8Array[];
  protected abstract encodeReset(now: number): Uint8Array;

  /** The bytes written and not yet sent. */
  get queued(): number {
    return this.sender.queue.length;
  }

  /** The segments that it keeps in memory, in both directions. */
  get held(): number {
    return this.sender.next - this.sender.first + this.receiver.size;
  }

  /** When to call `flush`, if nothing else happens. */
  get deadline(): number {
    if (this.state === 'dialing') return this.retryAt;
    if (this.state === 'closed') return Number.POSITIVE_INFINITY;
    return Math.min(this.sender.deadline, this.sentAt + KEEPALIVE, this.heardAt + SILENCE);
  }

  /** Has each direction take on no more than this many segments. */
  limitTo(window: number): void {
    this.sender.span = window;
    this.receiver.span = window;
  }

  /** `chunk` must not change afterwards. */
  write(chunk: Uint8Array): void {
    if (!this.sender.ending && this.state !== 'closed') this.sender.queue.push(chunk);
  }

  /** It closes once the far end has all that was written. */
  end(): void {
    this.sender.ending = true;
  }

  /** The next piece of the stream, if it has arrived. Leaving it unread slows the far end. */
  read(): Uint8Array | undefined {
    const payload = this.receiver.read();
    if (payload) this.acknowledgementDue = true;
    return payload;
  }

  receive(packet: P, now: number): void {
    if (this.state !== 'closed' && this.interpret(packet, now)) this.heardAt = now;
  }

  /** The datagrams to send now. */
  flush(now: number): Uint8Array[] {
    if (this.state === 'closed') return [];
    if (this.state === 'dialing') return this.dial(now);
    if (now >= this.heardAt + SILENCE) {
      this.failure = 'silence';
      return this.abort(now);
    }
    if (this.receiver.ended) this.end();
    const datagrams = this.transmit(now);
    if (this.receiver.ended) {
      // Nobody will be here to repeat the last acknowledgement, so it goes twice.
      this.acknowledgementDue = true;
      datagrams.push(...this.transmit(now));
    }
    if (this.receiver.ended || this.sender.finished) this.state = 'closed';
    return datagrams;
  }

  /** Closes at once. Returns the last datagrams: what may leave now, such as a refusal, and a reset. */
  abort(now: number): Uint8Array[] {
    const datagrams = this.state === 'open' ? [...this.transmit(now), this.encodeReset(now)] : [];
    this.state = 'closed';
    return datagrams;
  }

  /** For a subclass: the listener has answered. */
  protected onAnswer(now: number): void {
    if (this.attempts === 1) this.window.roundTrip.sample(now - this.sentAt, now);
    this.state = 'open';
  }

  /** For a subclass: the far end has no such connection. After an end, that only means that it closed first. */
  protected onReset(): void {
    if (!this.sender.endSent && !this.receiver.ended) this.failure = 'reset';
    this.state = 'closed';
  }

  private get retryAt(): number {
    return this.attempts === 0
      ? this.sentAt
      : this.sentAt + Math.min(FIRST_RETRY * 2 ** (this.attempts - 1), LAST_RETRY);
  }

  private dial(now: number): Uint8Array[] {
    if (now < this.retryAt) return [];
    this.attempts++;
    this.sentAt = now;
    return [this.encodeOpening(now)];
  }

  private transmit(now: number): Uint8Array[] {
    const segments = this.sender.take(now);
    if (segments.length === 0 && !this.acknowledgementDue && now < this.sentAt + KEEPALIVE) return [];
    const datagrams = this.encode(segments, now);
    this.acknowledgementDue = false;
    this.sentAt = now;
    return datagrams;
  }
}
