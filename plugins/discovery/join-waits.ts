import { checkOptions, PeerbusError, rules } from '../../src/core.js';
import type { Services } from './services.js';

/** Bounds the wait of `joined`. The node itself goes on trying. */
export interface JoinOptions {
  /** Milliseconds until `TIMEOUT`. Default: no limit. */
  readonly timeout?: number | undefined;
  /** Ends the wait with `ABORTED`. */
  readonly signal?: AbortSignal | undefined;
}

/** Whether the node has joined, and the callers who wait for that. */
export class JoinWaits {
  isJoined = false;
  private readonly waits = new Set<(error?: unknown) => void>();

  /** @param explain Says what has gone wrong so far. */
  constructor(
    private readonly services: Services,
    private readonly explain: () => string,
  ) {
    const { signal } = services.node;
    signal.addEventListener('abort', () => {
      for (const end of this.waits) end(signal.reason);
    });
  }

  wait(options: JoinOptions): Promise<void> {
    const { node, clock } = this.services;
    const promise = new Promise<void>((resolve, reject) => {
      checkOptions('joined()', options, { timeout: rules.duration, signal: rules.signal });
      if (this.isJoined) return resolve();
      node.signal.throwIfAborted();

      const { timeout, signal } = options;
      const end = (error?: unknown): void => {
        timer?.cancel();
        signal?.removeEventListener('abort', abort);
        this.waits.delete(end);
        if (error) reject(error);
        else resolve();
      };
      const fail = (code: string, problem: string): void =>
        end(new PeerbusError(code, `${problem} ${this.explain()}`.trim(), { cause: signal?.reason }));
      const abort = (): void => fail('ABORTED', 'The wait to join was aborted.');
      const expire = (): void => fail('TIMEOUT', `The node has not joined within ${timeout} ms, and goes on trying.`);
      const timer = timeout === undefined ? undefined : clock.after(timeout, expire);
      this.waits.add(end);
      signal?.addEventListener('abort', abort);
      if (signal?.aborted) abort();
    });
    // Closing a node must not end the process over a promise that its caller has not yet come to await.
    promise.catch(() => {});
    return promise;
  }

  resolve(): void {
    this.isJoined = true;
    for (const end of this.waits) end();
  }
}
