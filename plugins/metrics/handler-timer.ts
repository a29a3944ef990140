import type { Clock, Context } from '../../src/core.js';

type Handler = (value: unknown, ctx: Context) => unknown;

/** This many calls of a handler are timed in each window. */
const BUDGET = 100;
const WINDOW = 1000;
/** Past the budget, one call in this many is. A prime, so as not to keep step with a pattern in the messages. */
const STRIDE = 127;

/** A handler that reports its times. Timing costs about as much as a whole message, so a busy one is sampled. */
export function timed(handler: Handler, clock: Clock, record: (duration: number) => void): Handler {
  let windowEnd = Number.NEGATIVE_INFINITY;
  let budget = 0;
  let skips = 0;

  function measure(value: unknown, ctx: Context): unknown {
    const startedAt = clock.now();
    if (startedAt >= windowEnd) {
      windowEnd = startedAt + WINDOW;
      budget = BUDGET;
    }
    if (--budget <= 0) skips = STRIDE - 1;

    const stop = (): void => record(clock.now() - startedAt);
    let result: unknown;
    try {
      result = handler(value, ctx);
      return result;
    } finally {
      if (result instanceof Promise) result.then(stop, stop);
      else stop();
    }
  }

  return (value, ctx) => {
    if (skips === 0) return measure(value, ctx);
    skips--;
    return handler(value, ctx);
  };
}
