import { PeerbusError } from '../../node/errors.js';
import { stdoutClosed } from '../output.js';
import { stopSignal, untilAborted } from '../signals.js';
import type { Target } from './target.js';

/** A subscription of the admin API, and how to show it. */
export interface Feed<T> {
  readonly name: string;
  readonly params: object;
  /** What it brings, as in "Listening for …". */
  readonly what: string;
  /** How many events to end after. */
  readonly count: number | undefined;
  line(event: T): string;
}

/**
 * Prints events until there are enough, a signal comes, stdout closes or `--timeout` passes. A lost node is a failure.
 */
export async function printEvents<T>(target: Target, { name, params, what, count, line }: Feed<T>): Promise<void> {
  const { output, flags, reached } = target;
  const over = new AbortController();
  let failure: PeerbusError | undefined;
  let printed = 0;
  const end = (reason?: PeerbusError): void => {
    if (!over.signal.aborted) failure = reason;
    over.abort();
  };

  await target.subscribe<T>(name, params, (event) => {
    if (over.signal.aborted) return;
    output.result(event, line(event));
    if (++printed === count) end();
  });
  output.ready(`Listening for ${what}`);
  reached.closed.then(end);

  const expire = (): void => {
    const problem = `${printed} of ${count} came within ${flags.timeout} ms. Raise --timeout.`;
    end(count === undefined ? undefined : new PeerbusError('TIMEOUT', problem));
  };
  const timer = flags.timeout === undefined ? undefined : setTimeout(expire, flags.timeout);
  await untilAborted(over.signal, stopSignal(), stdoutClosed);
  clearTimeout(timer);
  if (failure) throw failure;
  // A script that asked for a count must not take fewer for success.
  if (count !== undefined && printed < count) stopSignal().throwIfAborted();
}
