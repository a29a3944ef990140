/** Every setting, and how its value is read. A new one goes here, and in docs/configuration.md. */

import { bytesToHex } from '@noble/hashes/utils.js';
import { parseKey } from '../../identity/key.js';
import { type Limits, resolveLimits } from '../../node/limits.js';
import { checkNodeOptions } from '../../node/options.js';
import { nearestName, printable } from '../../node/wording.js';
import { parseLevels } from '../../platform/loggers.js';
import { bundledPlugins } from '../loader/import-module.js';
import type { Given } from './given.js';
import { readPluginChoices } from './plugin-choices.js';
import { blaming, readAddresses, readPath, readTable, readText, unquoted } from './values.js';

const READERS = {
  listen: readAddresses,
  advertise: readAddresses,
  seeds: readAddresses,
  peers: readPath,
  network: readLabel,
  client: readLabel,
  dataDir: readPath,
  name: readInstanceName,
  key: readKey,
  keyFile: readPath,
  passphrase: readPassphrase,
  passphraseFile: readPath,
  admin: readAdminAddress,
  logger: readLevels,
  limits: readLimits,
  plugins: readPluginChoices,
};

/** What one source sets. */
export type Fields = { readonly [Name in keyof typeof READERS]?: ReturnType<(typeof READERS)[Name]> };

/** The names of the settings. */
export const FIELD_NAMES: readonly string[] = Object.keys(READERS);

/** Checks all that a source sets. A `null` counts as not set. */
export function readFields(table: Given): Fields {
  const entries = table.children.filter(({ key, value }) => key !== '$schema' && value !== null && value !== undefined);
  // Each value comes from the reader of its own name.
  return Object.fromEntries(entries.map((given) => [given.key, readerOf(given)(given)])) as Fields;
}

function readerOf(given: Given): (given: Given) => unknown {
  const [, reader] = Object.entries(READERS).find(([name]) => name === given.key) ?? [];
  if (reader) return reader;
  if (given.key === 'container') throw given.mistake('Only a program can give a container. Use a plugin module.');
  const nearest = nearestSetting(given.key);
  const advice = nearest ? `Did you mean '${nearest}'?` : `The settings are: ${FIELD_NAMES.join(', ')}.`;
  throw given.mistake(`There is no such setting. ${advice}`);
}

/** A limit or a plugin may have been put at the top. */
function nearestSetting(key: string): string | undefined {
  const limits = Object.keys(resolveLimits());
  if (limits.includes(key)) return `limits.${key}`;
  if (bundledPlugins().includes(key)) return `plugins.${key}`;
  const nearest = nearestName(key, [...FIELD_NAMES, ...limits]);
  return nearest && limits.includes(nearest) ? `limits.${nearest}` : nearest;
}

function readLabel(given: Given): string {
  const label = readText(given);
  blaming(given, () => checkNodeOptions({ [given.key]: label }));
  return label;
}

/** It becomes the name of a folder, so it can hold no separator and cannot be `..`. */
function readInstanceName(given: Given): string {
  const name = readText(given);
  if (/^[a-z0-9]([\w.-]{0,30}[a-z0-9])?$/i.test(name)) return name;
  const rule = "up to 32 letters, digits, '.', '_' and '-', with a letter or a digit at each end";
  throw given.mistake(`'${printable(name)}' cannot name an instance. Use ${rule}.`);
}

function readKey(given: Given): string {
  const { value } = given;
  if (typeof value !== 'string') throw given.mistake('It must be 64 hex digits in quotes.');
  return blaming(given, () => bytesToHex(parseKey(readText(given))));
}

/** Its spaces count. */
function readPassphrase(given: Given): string {
  if (typeof given.value === 'string' && given.value !== '') return given.value;
  throw given.mistake('It must be text in quotes that is not empty.');
}

/** `host:port`, of which a port alone is on loopback; or `false`. */
function readAdminAddress(given: Given): string | false {
  if (unquoted(given.value) === false) return false;
  const text = given.value === true ? '' : readText(given).replace(/^http:\/\/|\/$/gi, '');
  const [address, ...others] = readAddresses(given.with(text.replace(/^:?(?=\d+$)/, '127.0.0.1:')));
  if (address && others.length === 0 && /^tcp:\/\/[^@/]+:\d+$/.test(address)) return address.slice('tcp://'.length);
  throw given.mistake("It must be one address like '127.0.0.1:7480', or a port.");
}

function readLevels(given: Given): string {
  if (unquoted(given.value) === false) return 'silent';
  const levels = readText(given);
  blaming(given, () => parseLevels(levels));
  return levels;
}

function readLimits(table: Given): Partial<Limits> {
  const limits = readTable(table).map((given) => {
    if (FIELD_NAMES.includes(given.key) && given.key !== 'peers') {
      throw given.mistake(`'${given.key}' is no limit. In TOML it must stand above the first [table].`);
    }
    const limit = { [given.key]: unquoted(given.value) };
    blaming(given, () => resolveLimits(limit));
    return limit;
  });
  return Object.assign({}, ...limits);
}
