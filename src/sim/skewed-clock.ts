import { Clock, type Timer } from '../platform/clock.js';

/** A clock whose wall time is wrong by a fixed amount. */
export class SkewedClock extends Clock {
  constructor(
    private readonly source: Clock,
    private readonly skew: number,
  ) {
    super();
  }

  now(): number {
    return this.source.now();
  }

  wall(): number {
    return this.source.wall() + this.skew;
  }

  after(delay: number, callback: () => unknown): Timer {
    return this.source.after(delay, callback);
  }

  defer(callback: () => void): void {
    this.source.defer(callback);
  }

  nextTurn(callback: () => void): void {
    this.source.nextTurn(callback);
  }

  track<T>(work: Promise<T>): Promise<T> {
    return this.source.track(work);
  }
}
