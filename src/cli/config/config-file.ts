import { dirname, extname } from 'node:path';
import { printable } from '../../node/wording.js';
import { absolutePath } from '../../platform/small-files.js';
import { configError, Given, isTable, type Path } from './given.js';
import { parseJson } from './json-document.js';
import { parseToml } from './toml-document.js';
import { readUserFile } from './user-file.js';

/** The table that a TOML or JSON file holds. With neither ending, its first character tells which it is. */
export async function readConfigFile(file: string): Promise<Given> {
  const path = absolutePath(file);
  const text = await readUserFile(path, 'config file', { lossy: true });
  const ending = extname(file).toLowerCase();
  const firstLine = text.split('\n').find((line) => !/^[\s\p{Cf}]*(#|$)/u.test(line)) ?? '';
  const isJson = ending.startsWith('.json') || (ending !== '.toml' && /^\s*[{/]/.test(firstLine));
  const { value, lineOf } = (isJson ? parseJson : parseToml)(text, file);
  if (!isTable(value)) throw configError(file, 'It must hold an object, as in { "listen": "127.0.0.1:7400" }.');

  const place = (keys: Path): string => `${[file, lineOf(keys) ?? []].flat().join(':')}: ${formatPath(keys)}`;
  const table = new Given(value, { folder: dirname(path), place });
  checkEncoding(table);
  return table;
}

/** Bytes of an unknown code page do no harm in a comment. In a value they cannot be guessed at. */
function checkEncoding(given: Given): void {
  const isGarbled = [given.key, given.value].some((each) => typeof each === 'string' && each.includes('\uFFFD'));
  if (isGarbled) throw given.mistake('It is not UTF-8 or UTF-16 text. Save the file as UTF-8.');
  given.children.forEach(checkEncoding);
}

function formatPath(path: Path): string {
  const parts = path.map((key) => {
    if (typeof key === 'number') return `[${key}]`;
    return /^[\w-]+$/.test(key) ? `.${key}` : `."${printable(key)}"`;
  });
  return parts.join('').replace(/^\./, '');
}
