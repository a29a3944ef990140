import { PeerbusError, printable } from '../../src/core.js';
import { errnoOf } from '../primitives/index.js';

const MAX_PATH_SHOWN = 1024;

/** A path as a message shows it. */
export function shown(path: string): string {
  return `'${printable(path, MAX_PATH_SHOWN)}'`;
}

/** For `catch`: gives `undefined` if the file is absent, and throws any other failure again. */
export function ifAbsent(thrown: unknown): undefined {
  if (errnoOf(thrown) !== 'ENOENT') throw thrown;
  return undefined;
}

export function notAFile(path: string): PeerbusError {
  return new PeerbusError('NOT_A_FILE', `${shown(path)} is not a regular file. Give the path of one.`);
}

/** Gives a failure of the file system a code, and passes any other through. */
export function fileError(cause: unknown, action: 'read' | 'write', path: string): unknown {
  if (!(cause instanceof Error && 'syscall' in cause)) return cause;
  const coded = (code: string, why: string): PeerbusError =>
    new PeerbusError(code, `Cannot ${action} ${shown(path)}: ${why}.`, { cause });
  switch (errnoOf(cause)) {
    case 'ENOENT':
    case 'ENOTDIR':
      return coded('FILE_NOT_FOUND', `${action === 'read' ? 'it' : 'its folder'} does not exist. Check the path`);
    case 'ENOSPC':
    case 'EDQUOT':
      return coded('DISK_FULL', 'the disk is full. Free some space, and fetch again');
    case 'EFBIG':
      return coded(
        'DISK_FULL',
        'it is larger than a file may be there. Raise the limit (ulimit -f), or use another disk',
      );
    default:
      return coded('FILE_FAILED', printable(cause.message, MAX_PATH_SHOWN));
  }
}
