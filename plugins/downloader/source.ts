import type { Peer } from '../../src/core.js';
import { Pace } from './pace.js';

/** A request is late after this many times what it should have taken, but never within `MIN_LATE` milliseconds. */
const LATE_FACTOR = 3;
const MIN_LATE = 2000;
/** The rest after a setback doubles from the first to the most for its kind. */
const FIRST_REST = 125;
const MAX_REST = { failed: 16_000, empty: 1000 } as const;

/** A request that has not been answered. */
export class Request {
  /** Its items are free for others to take, though its reply is still welcome. */
  late = false;
  readonly controller = new AbortController();

  constructor(
    readonly source: Source,
    readonly bytes: number,
    readonly sentAt: number,
    private readonly expected: number,
  ) {}

  /** Milliseconds until the reply. One that is overdue is expected to take as long again. */
  timeLeft(now: number): number {
    const waited = now - this.sentAt;
    return waited <= this.expected ? this.expected - waited : waited;
  }

  isPastDue(now: number): boolean {
    return now - this.sentAt >= Math.max(MIN_LATE, LATE_FACTOR * this.expected);
  }
}

/** What one download knows of one peer. */
export class Source {
  readonly requests = new Set<Request>();
  pace = new Pace();
  /** Failed requests and empty replies since the last good one. */
  setbacks = 0;
  /** What it was found to lack up to this time no longer counts. */
  refreshedAt = Number.NEGATIVE_INFINITY;

  private restsUntil = Number.NEGATIVE_INFINITY;

  constructor(readonly peer: Peer) {}

  /** The bytes that it has been asked for. */
  get owed(): number {
    let bytes = 0;
    for (const request of this.requests) bytes += request.bytes;
    return bytes;
  }

  hasRoom(now: number, maxRequests: number): boolean {
    if (now < this.restsUntil || this.requests.size >= maxRequests) return false;
    for (const request of this.requests) if (request.late) return false;
    return this.requests.size === 0 || this.pace.wantsMore(this.owed);
  }

  begin(bytes: number, now: number): Request {
    const request = new Request(this, bytes, now, this.pace.timeFor(this.owed + bytes));
    this.requests.add(request);
    return request;
  }

  /** Requests that fail together count as one. */
  rest(why: keyof typeof MAX_REST, now: number): void {
    if (why === 'failed') this.pace = new Pace();
    if (now < this.restsUntil) return;
    this.restsUntil = now + Math.min(MAX_REST[why], FIRST_REST * 2 ** this.setbacks++);
  }
}
