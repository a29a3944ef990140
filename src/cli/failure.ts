/** How the command fails: one message on stderr, and an exit code that a script can branch on. */

import { CommanderError } from 'commander';
import { messageOf, PeerbusError } from '../node/errors.js';
import { jsonLine, safeLines } from './output.js';
import { clearProgress } from './progress.js';
import { interruptedExitCode } from './signals.js';

/** An interrupted command exits with 128 plus the signal's number instead. */
export const ExitCode = { done: 0, failed: 1, usage: 2, unreachable: 3, notFound: 4 } as const;

/** Any other code is `failed`. */
const EXIT_CODES: Readonly<Record<string, number>> = {
  BAD_ADDRESS: ExitCode.usage,
  BAD_CONFIG: ExitCode.usage,
  BAD_KEY_FILE: ExitCode.usage,
  BAD_OPTION: ExitCode.usage,
  BAD_PARAMS: ExitCode.usage,
  BAD_PLUGIN: ExitCode.usage,
  BAD_USAGE: ExitCode.usage,
  KEY_NOT_ENCRYPTED: ExitCode.usage,
  NO_METHOD: ExitCode.usage,
  PASSPHRASE_NEEDED: ExitCode.usage,
  WRONG_PASSPHRASE: ExitCode.usage,
  ADMIN_CLOSED: ExitCode.unreachable,
  ADMIN_UNREACHABLE: ExitCode.unreachable,
  DIAL_FAILED: ExitCode.unreachable,
  NO_PEERS: ExitCode.unreachable,
  TIMEOUT: ExitCode.unreachable,
  NOT_FOUND: ExitCode.notFound,
};

/** The error for a command line that makes no sense. */
export function usageError(message: string): PeerbusError {
  return new PeerbusError('BAD_USAGE', message);
}

/** Prints a failure, with its stack only under `PEERBUS_DEBUG`, and returns the exit code for it. */
export function reportFailure(thrown: unknown, json: boolean): number {
  const { code, message } = thrown instanceof CommanderError ? fromCommander(thrown) : describe(thrown);
  clearProgress();
  const interrupted = interruptedExitCode();
  if (interrupted !== undefined && (code === 'ABORTED' || code === 'NODE_CLOSED')) return interrupted;

  process.stderr.write(json ? jsonLine({ error: { code, message } }) : `peerbus: ${safeLines(message)} [${code}]\n`);
  if (process.env.PEERBUS_DEBUG) {
    // Stacks alone: the other fields of a parser's error may quote the file, and so a secret.
    for (let error = thrown; error instanceof Error; error = error.cause) {
      process.stderr.write(`${safeLines(error.stack ?? error.message)}\n`);
    }
  }
  return EXIT_CODES[code] ?? ExitCode.failed;
}

function fromCommander({ message }: CommanderError): PeerbusError {
  const [problem = '', suggestion] = message.replace(/^error: /, '').split('\n');
  // The value of a mistyped `--flag=value` may be a secret.
  const said = problem.replace(/^(unknown option '[^=]*)=.*/, "$1'").replace(/\.$/, '');
  const advice = suggestion?.replace(/^\(|\)$/g, '') ?? 'See --help.';
  return usageError(`${said.charAt(0).toUpperCase()}${said.slice(1)}. ${advice}`);
}

function describe(thrown: unknown): { code: string; message: string } {
  if (thrown instanceof PeerbusError && thrown.code === 'PASSPHRASE_NEEDED') {
    const advice = 'Give --passphrase-file, or set PEERBUS_PASSPHRASE.';
    return { code: thrown.code, message: thrown.message.replace(/Give the option .*/, advice) };
  }
  if (thrown instanceof PeerbusError) return thrown;
  return {
    code: thrown instanceof Error && thrown.name === 'AbortError' ? 'ABORTED' : 'FAILED',
    message: messageOf(thrown),
  };
}

let uncaughtHandler: ((thrown: unknown) => void) | undefined;

/** Takes over what nothing caught, a rejection included, from whoever handled it before. */
export function onUncaught(handle: (thrown: unknown) => void): void {
  if (uncaughtHandler) process.off('uncaughtException', uncaughtHandler);
  uncaughtHandler = handle;
  process.on('uncaughtException', handle);
}
