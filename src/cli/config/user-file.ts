import { createReadStream } from 'node:fs';
import { messageOf, PeerbusError } from '../../node/errors.js';
import { codeOf } from '../../platform/small-files.js';
import { decodeTextFile, type TextFileOptions } from '../../platform/text-file.js';

const MAX_SIZE = 2 ** 20;

const PROBLEMS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'this user may not read it',
};

/**
 * The text of a file that a person wrote, in any of the forms that `decodeTextFile` takes. It may be a pipe.
 * @param what The kind of file, as an error should name it.
 */
export async function readUserFile(path: string, what: string, options?: TextFileOptions): Promise<string> {
  try {
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of createReadStream(path)) {
      chunks.push(chunk);
      size += chunk.length;
      if (size > MAX_SIZE) throw new Error('it is over the limit of 1 MiB');
    }
    return decodeTextFile(Buffer.concat(chunks), path, options);
  } catch (cause) {
    if (cause instanceof PeerbusError) throw new PeerbusError('BAD_CONFIG', cause.message);
    const problem = PROBLEMS[String(codeOf(cause))] ?? messageOf(cause);
    throw new PeerbusError('BAD_CONFIG', `Cannot read the ${what} ${path}: ${problem}.`, { cause });
  }
}

/** One entry of a list file. */
export interface ListEntry {
  readonly text: string;
  readonly line: number;
}

/** The entries of a file that has one a line, or several between commas or spaces, with `#` and `//` comments. */
export async function readListFile(path: string, what: string): Promise<ListEntry[]> {
  const lines = (await readUserFile(path, what, { lossy: true })).split('\n');
  return lines.flatMap((content, index) => {
    const entries = content.replace(/#.*|(^|\s)\/\/.*|\p{Cf}/gsu, '').split(/[\s,;"'‘’“”]+/);
    return entries.filter((text) => text !== '').map((text) => ({ text, line: index + 1 }));
  });
}
