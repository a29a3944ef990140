/** SIGINT and SIGTERM. Only the command handles them, never the library. */

import { constants } from 'node:os';
import { PeerbusError } from '../node/errors.js';

/** A wrapper such as `npx` passes on the Ctrl-C that the terminal has sent us already. */
const ECHO_TIME = 500;

let controller: AbortController | undefined;
let first: { readonly exitCode: number; readonly at: number } | undefined;

/**
 * Aborts with `ABORTED` at the first SIGINT or SIGTERM, so that the command can close what it has. A second one ends
 * the process at once. Until this is called, the first does.
 */
export function stopSignal(): AbortSignal {
  if (!controller) {
    controller = new AbortController();
    process.on('SIGINT', interrupt).on('SIGTERM', interrupt);
  }
  return controller.signal;
}

/** Resolves when one of the signals has aborted. Until then it keeps the process alive. */
export function untilAborted(...signals: readonly AbortSignal[]): Promise<void> {
  const keepAlive = setInterval(() => {}, 2 ** 30);
  return new Promise<void>((resolve) => {
    for (const signal of signals) {
      if (signal.aborted) resolve();
      signal.addEventListener('abort', () => resolve(), { once: true });
    }
  }).finally(() => clearInterval(keepAlive));
}

/** Settles as `work` does, unless the signal aborts first. The work is then left to end with the process. */
export function unlessAborted<T>(signal: AbortSignal, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

/** The shell's code for the signal that has come, if one has. */
export function interruptedExitCode(): number | undefined {
  return first?.exitCode;
}

function interrupt(name: NodeJS.Signals): void {
  const exitCode = 128 + constants.signals[name];
  if (first && performance.now() - first.at > ECHO_TIME) process.exit(exitCode);
  first ??= { exitCode, at: performance.now() };
  controller?.abort(new PeerbusError('ABORTED', `Interrupted by ${name}.`));
}
