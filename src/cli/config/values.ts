/** Reads single values as people type them. Each function throws `BAD_CONFIG`, naming the place. */

import { resolve } from 'node:path';
import { formatAddress, parseAddress, parseId } from '../../identity/address.js';
import { messageOf, PeerbusError } from '../../node/errors.js';
import { absolutePath } from '../../platform/small-files.js';
import { type Given, isTable } from './given.js';

/** Text without the spaces around it. A whole number counts as its digits. */
export function readText(given: Given): string {
  const { value } = given;
  const text = typeof value === 'string' || Number.isSafeInteger(value) ? trim(String(value)) : '';
  if (text === '') throw given.mistake('It must be text that is not empty.');
  return text;
}

/** An absolute path. A relative one starts from the folder of the file that gives it. */
export function readPath(given: Given): string {
  const text = readText(given);
  return /^~($|[/\\])/.test(text) ? absolutePath(text) : resolve(given.source.folder, text);
}

/** Addresses in canonical form, from a list or from text with commas or spaces between them. */
export function readAddresses(given: Given): string[] {
  const items = Array.isArray(given.value) ? given.children : [given];
  const addresses = items.flatMap((item) => {
    if (typeof item.value !== 'string') throw item.mistake("It must be an address like '127.0.0.1:7400', or a list.");
    const entries = item.value.split(/[\s,\p{Cf}]+/u).filter((entry) => entry !== '');
    if (entries.some(parseId)) throw item.mistake("A bare id is no address. Write it like 'tcp://ID@host:7400'.");
    return entries.map((entry) => blaming(item, () => formatAddress(parseAddress(entry))));
  });
  return [...new Set(addresses)];
}

/** The entries of a table. */
export function readTable(given: Given): Given[] {
  if (isTable(given.value)) return given.children;
  throw given.mistake('It must be a table of names and values.');
}

/** The number or the boolean that a string spells, or else the value as it is. */
export function unquoted(value: unknown): unknown {
  if (typeof value !== 'string') return value;
  const text = trim(value).toLowerCase();
  if (text === 'true' || text === 'false') return text === 'true';
  // A comma, or a point before three digits, may part thousands or decimals, so neither is guessed at.
  const isNumber =
    /^([+-]?\d+(_\d+)*(\.\d+)?(e[+-]?\d+)?|0x[0-9a-f]+)$/.test(text) && !/^[1-9]\d{0,2}\.\d{3}$/.test(text);
  return isNumber ? Number(text.replaceAll('_', '')) : value;
}

/** Runs one of the library's own checks, and gives its refusal the place of the value. */
export function blaming<T>(given: Given, check: () => T): T {
  try {
    return check();
  } catch (thrown) {
    throw thrown instanceof PeerbusError ? given.mistake(messageOf(thrown)) : thrown;
  }
}

function trim(text: string): string {
  return text.replace(/^[\s\p{Cf}]+|[\s\p{Cf}]+$/gu, '');
}
