import { type Clock, checkOptions, type OptionRule, PeerbusError, rules, type WaitOptions } from '../../src/core.js';
import { abortError } from '../primitives/index.js';

export const TIMEOUT: OptionRule = {
  expected: `${rules.duration.expected}, or Infinity`,
  test: (value) => value === Number.POSITIVE_INFINITY || rules.duration.test(value),
};

/** Callers who wait until enough members are alive. */
export class QuorumWaits {
  private readonly waits = new Set<{ readonly count: number; end(error?: PeerbusError): void }>();
  private closed: PeerbusError | undefined;

  /**
   * @param alive How many are alive now.
   * @param missing Names those who are not.
   */
  constructor(
    private readonly clock: Clock,
    private readonly alive: () => number,
    private readonly missing: () => string,
  ) {}

  wait(count: number, options: WaitOptions, defaultTimeout: number): Promise<void> {
    return new Promise((resolve, reject) => {
      checkOptions('waitFor()', options, { timeout: TIMEOUT, signal: rules.signal });
      const { timeout = defaultTimeout, signal } = options;
      if (this.closed) throw this.closed;
      if (signal?.aborted) throw abortError(signal, 'The wait');
      if (this.alive() >= count) return resolve();

      const end = (error?: PeerbusError): void => {
        this.waits.delete(wait);
        timer?.cancel();
        signal?.removeEventListener('abort', abort);
        if (error) reject(error);
        else resolve();
      };
      const abort = (): void => end(abortError(signal, 'The wait'));
      const expire = (): void => {
        const problem = `After ${timeout} ms, ${this.alive()} of the ${count} members wanted are alive`;
        end(new PeerbusError('TIMEOUT', `${problem}. Missing: ${this.missing() || 'there are no more'}.`));
      };
      const wait = { count, end };
      const timer = Number.isFinite(timeout) ? this.clock.after(timeout, expire) : undefined;
      signal?.addEventListener('abort', abort);
      this.waits.add(wait);
    });
  }

  /** Someone has come alive. */
  review(): void {
    for (const wait of this.waits) if (this.alive() >= wait.count) wait.end();
  }

  close(error: PeerbusError): void {
    this.closed = error;
    for (const wait of this.waits) wait.end(error);
  }
}
