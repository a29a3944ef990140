/** What `publish` and `put` read from stdin. */

import { isUtf8 } from 'node:buffer';
import { PeerbusError } from '../node/errors.js';
import { formatBytes } from '../node/wording.js';
import { decodeTextFile } from '../platform/text-file.js';
import type { Output } from './output.js';
import { stopSignal, unlessAborted } from './signals.js';

/** Well above what a node takes by default. It stops `< /dev/zero` from filling the memory. */
const MAX_SIZE = 64 * 2 ** 20;
const NEWLINE = 0x0a;

/** All of stdin. */
export async function readInput(output: Output): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunksOfInput(output)) {
    chunks.push(chunk);
    size = checked(size + chunk.length);
  }
  return Buffer.concat(chunks);
}

/** The lines of stdin as they come, each with its line break. */
export async function* readInputLines(output: Output): AsyncGenerator<Buffer> {
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of chunksOfInput(output)) {
    rest = Buffer.concat([rest, chunk], checked(rest.length + chunk.length));
    for (let end = rest.indexOf(NEWLINE); end >= 0; end = rest.indexOf(NEWLINE)) {
      yield rest.subarray(0, end + 1);
      rest = rest.subarray(end + 1);
    }
  }
  if (rest.length > 0) yield rest;
}

/** Input as text, without a byte-order mark, and without the line break that `echo` and editors put at the end. */
export function inputText(bytes: Buffer): string {
  const isUtf16 = bytes.length >= 2 && [0xfffe, 0xfeff].includes(bytes.readUInt16BE());
  if (!isUtf16 && !isUtf8(bytes))
    throw new PeerbusError('BAD_USAGE', 'The input is not UTF-8 text. Send it with --bytes.');
  return (isUtf16 ? decodeTextFile(bytes, 'the input') : new TextDecoder().decode(bytes)).replace(/\r?\n$/, '');
}

async function* chunksOfInput(output: Output): AsyncGenerator<Buffer> {
  if (process.stdin.isTTY) output.note('Reading from the terminal. End with Ctrl-D.');
  const chunks = process.stdin[Symbol.asyncIterator]();
  for (;;) {
    const { done, value } = await unlessAborted(stopSignal(), chunks.next());
    if (done) return;
    yield value;
  }
}

function checked(size: number): number {
  if (size <= MAX_SIZE) return size;
  throw new PeerbusError(
    'MESSAGE_TOO_LARGE',
    `The input is over the limit of ${formatBytes(MAX_SIZE)}. Send less at a time.`,
  );
}
