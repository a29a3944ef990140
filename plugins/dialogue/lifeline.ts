import { type Clock, PeerbusError, type Timer } from '../../src/core.js';

/** What every wait of one dialogue hangs on: its timeout, and its first failure. */
export class Lifeline {
  failure: PeerbusError | undefined;
  private readonly controller = new AbortController();
  private readonly waits = new Set<(error: PeerbusError) => void>();
  private timer: Timer | undefined;
  private progressAt = 0;

  /** @param expired Told when a timeout has passed. */
  constructor(
    private readonly clock: Clock,
    private readonly expired: (error: PeerbusError) => void,
  ) {}

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  /** Replaces the timeout. `problem` begins its error. */
  limit(timeout: number, problem: string): void {
    this.stop();
    if (this.failure) return;
    this.touch();
    const check = (): void => {
      const left = this.progressAt + timeout - this.clock.now();
      if (left > 0) this.timer = this.clock.after(Math.ceil(left), check);
      else this.expired(new PeerbusError('TIMEOUT', `${problem} for ${timeout} ms.`));
    };
    this.timer = this.clock.after(timeout, check);
  }

  /** Something has moved, so the timeout starts again. */
  touch(): void {
    this.progressAt = this.clock.now();
  }

  stop(): void {
    this.timer?.cancel();
  }

  /** Settles as `work` does, unless the dialogue fails first. Unlike a race, it leaves nothing behind. */
  guard<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.failure) reject(this.failure);
      else this.waits.add(reject);
      work.then(resolve, reject).then(() => this.waits.delete(reject));
    });
  }

  cut(error: PeerbusError): void {
    this.failure = error;
    this.stop();
    for (const reject of this.waits) reject(error);
    this.waits.clear();
    this.controller.abort(error);
  }
}

/** A promise that someone else resolves. */
export class Latch<T = void> {
  // The promise's executor runs at once.
  open!: (value: T) => void;
  readonly opened = new Promise<T>((resolve) => {
    this.open = resolve;
  });
}
