/** The settings in force: flags over `PEERBUS_*` variables, over the config file, over the defaults. */

import { homedir } from 'node:os';
import { join } from 'node:path';
import type { Limits } from '../../node/limits.js';
import type { Output } from '../output.js';
import { readConfigFile } from './config-file.js';
import { type Fields, readFields } from './fields.js';
import { FLAGS, type SettingFlags } from './flags.js';
import { Given, type Path } from './given.js';
import type { PluginChoice } from './plugin-choices.js';
import { readVariables } from './variables.js';

/** Every interface, and a port that is free, so that instances do not clash. */
const DEFAULT_LISTEN = 'tcp://0.0.0.0:0';

/** The checked settings, with absolute paths. */
export interface Settings extends Fields {
  readonly listen: string[];
  readonly seeds: string[];
  readonly network: string;
  readonly dataDir: string;
  /** This instance's own folder: `dataDir`, or with a `name` one inside it. */
  readonly folder: string;
  readonly limits: Partial<Limits>;
  /** Those of all sources, the weakest first. */
  readonly plugins: PluginChoice[];
}

/** Two ways to give one thing. A stronger source's way replaces a weaker one's. */
const ALTERNATIVES = [
  ['key', 'keyFile'],
  ['passphrase', 'passphraseFile'],
] as const;

/** Reads and checks all sources, but opens no other file than the config file. Throws `BAD_CONFIG`. */
export async function loadSettings(flags: SettingFlags, output: Pick<Output, 'warn'>): Promise<Settings> {
  const file = flags.config ?? (process.env.PEERBUS_CONFIG?.trim() || undefined);
  const fromFile = file === undefined ? [] : [await readConfigFile(file)];
  // A failed copy leaves an empty file, and the node would quietly join the default network.
  if (fromFile[0]?.children.length === 0) output.warn(`${file} sets nothing, so the defaults apply.`);
  const sources = [...fromFile, readVariables(process.env, output), fromFlags(flags)];
  const fields = sources.reduce<Fields>(overlay, {});
  const { dataDir = join(homedir(), '.peerbus'), name } = fields;
  const folder = name === undefined ? dataDir : join(dataDir, 'instances', name);
  return {
    listen: [DEFAULT_LISTEN],
    seeds: [],
    network: 'default',
    limits: {},
    plugins: [],
    ...fields,
    dataDir,
    folder,
  };
}

function overlay(weaker: Fields, source: Given): Fields {
  const stronger = readFields(source);
  const kept = { ...weaker };
  for (const [one, other] of ALTERNATIVES) {
    const given = source.children.filter(({ key }) => key in stronger && (key === one || key === other));
    if (given[1]) throw given[1].mistake(`Give '${one}' or '${other}', not both.`);
    if (given[0]) [kept[one], kept[other]] = [undefined, undefined];
  }
  const plugins = [...(weaker.plugins ?? []), ...(stronger.plugins ?? [])];
  return { ...kept, ...stronger, limits: { ...weaker.limits, ...stronger.limits }, plugins };
}

function fromFlags(flags: SettingFlags): Given {
  const values = new Map(Object.entries(flags));
  if (flags.nat) values.set('plugin', [...(flags.plugin ?? []), 'peerbus/nat']);
  const table = Object.entries(FLAGS).flatMap(([name, [, , setting]]) =>
    setting ? [[setting, values.get(name)]] : [],
  );
  const place = ([key]: Path): string => {
    const [spelling = ''] = Object.values(FLAGS).find(([, , setting]) => setting === key) ?? [];
    return spelling.replace(/ .*/, '');
  };
  return new Given(Object.fromEntries(table), { folder: process.cwd(), isCommandLine: true, place });
}
