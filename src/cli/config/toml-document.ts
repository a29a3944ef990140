import { parse, TomlError } from 'smol-toml';
import { type Document, plainSpaces, syntaxAdvice } from './document.js';
import { configError, type Path } from './given.js';

/** Finding a key's line parses the file up to each line that mentions the key. */
const MAX_CANDIDATES = 64;
const STRING_OR_COMMENT = /"""(?:\\[\s\S]|[^\\])*?"{3,5}|'{3}[\s\S]*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*/;

/** Throws `BAD_CONFIG`, with the line and column, for text that is not TOML. */
export function parseToml(original: string, file: string): Document {
  const text = plainSpaces(original, STRING_OR_COMMENT);
  const lines = text.split('\n');
  try {
    return { value: parse(text), lineOf: (path) => lineOf(lines, path) };
  } catch (thrown) {
    if (!(thrown instanceof TomlError)) throw thrown;
    // The rest of the message quotes the file, and so the error is not kept as a cause either.
    const problem = thrown.message.split('\n', 1)[0]?.replace('Invalid TOML document: ', '');
    const line = lines[thrown.line - 1] ?? '';
    const advice = syntaxAdvice(line) || (/^[^=]*=[\s[]*[^\s"'[{][^"']*$/.test(line) ? ' Text needs quotes.' : '');
    throw configError(`${file}:${thrown.line}:${thrown.column}`, `This is not valid TOML: ${problem}.${advice}`);
  }
}

/** The parser keeps no positions. A key's line is the last that mentions it while the lines above do not yet set it. */
function lineOf(lines: readonly string[], path: Path): number | undefined {
  const key = path.at(-1);
  if (key === undefined) return undefined;
  const mentions = typeof key === 'string' ? [...lines.keys()].filter((index) => lines[index]?.includes(key)) : [];
  const found = mentions.slice(0, MAX_CANDIDATES).findLast((index) => isUnset(lines.slice(0, index), path));
  return found === undefined ? lineOf(lines, path.slice(0, -1)) : found + 1;
}

function isUnset(lines: readonly string[], path: Path): boolean {
  try {
    // Any value may be asked for a property that it lacks.
    const step = (value: unknown, key: Path[number]): unknown => (value as Record<string, unknown> | undefined)?.[key];
    return path.reduce(step, parse(lines.join('\n'))) === undefined;
  } catch {
    // The cut fell inside a value of several lines.
    return false;
  }
}
