import { PeerbusError } from '../node/errors.js';

/** Options of `decodeTextFile`. */
export interface TextFileOptions {
  /** Lets bytes of an unknown code page through as U+FFFD, for a format in which only ASCII has meaning. */
  readonly lossy?: boolean | undefined;
}

/**
 * The text of a file as editors and shells save it: UTF-8 or UTF-16, with or without a byte-order mark, and with any
 * line ending, which becomes `\n`. Other bytes are `DECODE_FAILED`, since a code page cannot be told from its bytes.
 * @param name The file, as the error should name it.
 */
export function decodeTextFile(bytes: Uint8Array, name: string, { lossy = false }: TextFileOptions = {}): string {
  const encoding = encodingOf(bytes);
  // A tool that adds a mark may add it to a file that has one, and DOS ends a file with Ctrl-Z.
  const decoded = new TextDecoder(encoding).decode(bytes).replace(/^\uFEFF+/, '');
  const text = (decoded.endsWith('\x1a') ? decoded.slice(0, -1) : decoded).replace(/\r+\n|\r/g, '\n');
  if (lossy || (isValid(bytes, encoding) && !text.includes('\0'))) return text;
  const line = text.split('\n').findIndex((each) => each.includes('\uFFFD') || each.includes('\0')) + 1;
  throw new PeerbusError('DECODE_FAILED', `Line ${line} of ${name} is not UTF-8 or UTF-16 text. Save it as UTF-8.`);
}

/** With no mark, UTF-16 shows in the zero byte of a first character that is ASCII. */
function encodingOf([first, second]: Uint8Array): string {
  if (first === 0xff && second === 0xfe) return 'utf-16le';
  if (first === 0xfe && second === 0xff) return 'utf-16be';
  if (first === 0 && second) return 'utf-16be';
  return first && second === 0 ? 'utf-16le' : 'utf-8';
}

function isValid(bytes: Uint8Array, encoding: string): boolean {
  try {
    new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return true;
  } catch {
    return false;
  }
}
