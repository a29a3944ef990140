/** Shared by every call that has nothing to wait for. */
export const RESOLVED: Promise<void> = Promise.resolve();

/** A promise, and the means to settle it. */
export interface Deferred<T> {
  readonly promise: Promise<T>;
  resolve(value: T): void;
  reject(error: unknown): void;
}

/** Does nothing. */
export function ignore(): void {}

/** Whether `value` can be awaited. */
export function isPromise(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

/** A promise whose rejection is never an unhandled one, so that no peer can end the process by causing it. */
export function deferred<T = void>(): Deferred<T> {
  let resolve: (value: T) => void = ignore;
  let reject: (error: unknown) => void = ignore;
  const promise = new Promise<T>((onValue, onError) => {
    resolve = onValue;
    reject = onError;
  });
  return {
    promise,
    resolve,
    reject: (error) => {
      promise.catch(ignore);
      reject(error);
    },
  };
}

/** A rejected promise that is never an unhandled rejection. */
export function rejected<T = never>(error: unknown): Promise<T> {
  const promise = Promise.reject<T>(error);
  promise.catch(ignore);
  return promise;
}

/** A promise that knows whether anyone has looked at it. `await` calls `then` on a subclass, as `catch` does. */
class Watched<T> extends Promise<T> {
  static override readonly [Symbol.species] = Promise;
  seen = false;

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<A = T, B = never>(
    onValue?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.seen = true;
    return super.then(onValue, onError);
  }
}

/**
 * For a call that fails at once. It rejects only in the next turn, so that a loop which tries again cannot starve the
 * event loop, and never as an unhandled rejection. `unseen` is called if nobody has looked at it by then.
 */
export function rejectedNextTurn(
  clock: { nextTurn(callback: () => void): void },
  error: unknown,
  unseen: () => void = ignore,
): Promise<never> {
  const promise: Watched<never> = new Watched<never>((_, reject) => {
    clock.nextTurn(() => {
      if (!promise.seen) unseen();
      promise.catch(ignore);
      reject(error);
    });
  });
  return promise;
}
