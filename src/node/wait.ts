import type { Clock, Timer } from '../platform/clock.js';
import { checkOptions, rules } from './check-options.js';
import { abortError, PeerbusError } from './errors.js';
import type { WaitOptions } from './peer.js';
import { deferred } from './promises.js';

const WAIT_RULES = {
  timeout: {
    expected: `${rules.duration.expected}, or Infinity`,
    test: (value: unknown) => value === Number.POSITIVE_INFINITY || rules.duration.test(value),
  },
  signal: rules.signal,
};

/** Throws for bad options, and for a signal that has aborted already. */
export function checkWait(action: string, options: WaitOptions | undefined): void {
  if (options === undefined) return;
  checkOptions(action, options, WAIT_RULES);
  if (options.signal?.aborted) throw abortError(options.signal, action);
}

/** Whoever keeps a wait until it ends. */
export interface WaitOwner<W> {
  /** What is waited for, to begin a sentence. Asked only on a failure. */
  describe(wait: W): string;
  /** The wait has timed out or been aborted. */
  abandoned(wait: W): void;
}

/** A promise that a timeout or a signal can end. `subject` is whatever its owner needs to know about it. */
export class Wait<T, Subject> {
  readonly promise: Promise<T>;
  private readonly result = deferred<T>();
  private readonly timer: Timer | undefined;
  private readonly signal: AbortSignal | undefined;

  constructor(
    readonly subject: Subject,
    private readonly owner: WaitOwner<Subject>,
    clock: Clock,
    timeout: number,
    signal: AbortSignal | undefined,
  ) {
    this.promise = this.result.promise;
    if (timeout !== Number.POSITIVE_INFINITY) this.timer = clock.after(timeout, () => this.expire(timeout));
    this.signal = signal;
    signal?.addEventListener('abort', this);
  }

  resolve(value: T): void {
    this.stop();
    this.result.resolve(value);
  }

  reject(error: unknown): void {
    this.stop();
    this.result.reject(error);
  }

  /** The signal has aborted. */
  handleEvent(): void {
    this.abandon(abortError(this.signal as AbortSignal, this.owner.describe(this.subject)));
  }

  /** The time is up. Public for an owner that keeps the time itself. */
  expire(timeout: number): void {
    const what = this.owner.describe(this.subject);
    this.abandon(new PeerbusError('TIMEOUT', `${what} timed out after ${timeout} ms. Pass a longer 'timeout'.`));
  }

  private abandon(error: PeerbusError): void {
    this.reject(error);
    this.owner.abandoned(this.subject);
  }

  private stop(): void {
    this.timer?.cancel();
    this.signal?.removeEventListener('abort', this);
  }
}
