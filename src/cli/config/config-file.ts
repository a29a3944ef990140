import { dirname, extname } from 'node:path';
import { PeerbusError } from '../../node/errors.js';
import { printable } from '../../node/wording.js';
import { absolutePath } from '../../platform/small-files.js';
import { configError, Given, isTable, type Path } from './given.js';
import { parseJson } from './json-document.js';
import { parseToml } from './toml-document.js';
import { readUserFile } from './user-file.js';

const VERSION = 1;

/** The settings that a TOML or JSON file holds. With neither ending, its first character tells which it is. */
export async function readConfigFile(file: string): Promise<Given> {
  const path = absolutePath(file);
  const text = await readUserFile(path, 'config file', { lossy: true });
  const ending = extname(file).toLowerCase();
  const firstLine = text.split('\n').find((line) => !/^[\s\p{Cf}]*(#|$)/u.test(line)) ?? '';
  const isJson = ending.startsWith('.json') || (ending !== '.toml' && /^\s*[{/]/.test(firstLine));
  const { value, lineOf } = (isJson ? parseJson : parseToml)(text, file);
  if (!isTable(value)) throw configError(file, 'It must hold an object, as in { "listen": "127.0.0.1:7400" }.');

  const place = (keys: Path): string => `${[file, lineOf(keys) ?? []].flat().join(':')}: ${formatPath(keys)}`;
  const { version = VERSION, ...settings } = value;
  checkVersion(version, place(['version']));
  const table = new Given(settings, { folder: dirname(path), place });
  checkEncoding(table);
  return table;
}

function checkVersion(version: unknown, place: string): void {
  if (version === VERSION) return;
  if (!Number.isInteger(version) || Number(version) < VERSION) {
    throw configError(place, `It is the version of the file's format. Write ${VERSION}, or leave it out.`);
  }
  const problem = `The file has version ${version}, and this release reads version ${VERSION}`;
  throw new PeerbusError('FORMAT_TOO_NEW', `${place}: ${problem}. Upgrade peerbus.`);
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
