import { formatEnode, parseEnode } from '../../../plugins/rlpx/index.js';
import { messageOf } from '../../node/errors.js';
import type { Output } from '../output.js';
import { readUserFile } from './user-file.js';

const COMMENT = /(^|\s)(#|\/\/).*|(?<=:\d+)#.*/s;
/** What stands around the enodes in a spreadsheet's export, or in a JSON or TOML array. */
const PUNCTUATION = /[\s,;"'‘’“”]+|^\s*\[|\][\s,;]*$/;
/** The wrong file may have been given, and a secret one. */
const LIKE_A_SECRET = /(?<![\da-f])([\da-f]{8})[\da-f]{56}(?![\da-f@])/gi;

/** The enodes in flags and files, each once and in canonical form. An invalid one is skipped with a warning. */
export async function readEnodes(
  given: readonly string[],
  files: readonly string[],
  output: Pick<Output, 'warn'>,
): Promise<string[]> {
  const enodes = new Set<string>();
  const take = (entry: string, place: string): void => {
    try {
      enodes.add(formatEnode(parseEnode(entry)));
    } catch (thrown) {
      output.warn(`Skipped ${place}: ${messageOf(thrown).replace(LIKE_A_SECRET, '$1…')}`);
    }
  };
  for (const entry of given) take(entry, 'a -r');
  for (const file of files) {
    const lines = (await readUserFile(file, 'list of enodes', { lossy: true })).split('\n');
    for (const [index, line] of lines.entries()) {
      for (const entry of entriesOf(line)) take(entry, `${file}:${index + 1}`);
    }
  }
  return [...enodes];
}

/** A line with anything else in it is one entry, so that a space inside an enode cannot cut it to another. */
function entriesOf(line: string): string[] {
  const content = line.replace(/\p{Cf}/gu, '').replace(COMMENT, '');
  const words = content.split(PUNCTUATION).filter((word) => word !== '');
  return words.every((word) => /^enode:/i.test(word)) ? words : [content.trim()];
}
