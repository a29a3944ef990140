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
  const text = await readUserFile(path, 'config file');
  const ending = extname(file).toLowerCase();
  const firstLine = text.split('\n').find((line) => !/^[\s\p{Cf}]*(#|$)/u.test(line)) ?? '';
  const isJson = ending.startsWith('.json') || (ending !== '.toml' && /^\s*[{/]/.test(firstLine));
  const { value, lineOf } = (isJson ? parseJson : parseToml)(text, file);
  if (!isTable(value)) throw configError(file, 'It must hold an object, as in { "listen": "127.0.0.1:7400" }.');

  const place = (keys: Path): string => `${[file, lineOf(keys) ?? []].flat().join(':')}: ${formatPath(keys)}`;
  return new Given(value, { folder: dirname(path), place });
}

function formatPath(path: Path): string {
  const parts = path.map((key) => {
    if (typeof key === 'number') return `[${key}]`;
    return /^[\w-]+$/.test(key) ? `.${key}` : `."${printable(key)}"`;
  });
  return parts.join('').replace(/^\./, '');
}
