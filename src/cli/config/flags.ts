/** The flags that are settings. Subcommands share them, so that each is spelled and explained once. */

import type { Command } from 'commander';
import { repeated } from '../flag-values.js';

/** As commander hands them to an action. */
export interface SettingFlags {
  readonly config?: string;
  readonly dataDir?: string;
  readonly name?: string;
  readonly listen?: readonly string[];
  readonly advertise?: readonly string[];
  readonly seed?: readonly string[];
  readonly peers?: string;
  readonly plugin?: readonly string[];
  readonly nat?: boolean;
  readonly network?: string;
  readonly admin?: string;
  readonly keyFile?: string;
  readonly passphraseFile?: string;
  readonly log?: string;
}

/** A flag's spelling and help, the setting that it gives, and whether it may be repeated. */
type Flag = readonly [spelling: string, help: string, setting: string | undefined, many?: true];

/** Every such flag. */
export const FLAGS: { readonly [Name in keyof SettingFlags]-?: Flag } = {
  config: ['--config <file>', 'a TOML or JSON file of settings', undefined],
  dataDir: ['--data-dir <dir>', 'the data directory (default: ~/.peerbus)', 'dataDir'],
  name: ['--name <instance>', 'one of several nodes in that directory', 'name'],
  listen: ['--listen <addr>', 'where to listen; repeatable (default: tcp://0.0.0.0:0)', 'listen', true],
  advertise: ['--advertise <addr>', 'an address to tell others; repeatable', 'advertise', true],
  seed: ['--seed <addr>', 'a node to join the network through; repeatable', 'seeds', true],
  peers: ['--peers <file>', 'a list of peers to stay linked to, one address a line', 'peers'],
  plugin: ['--plugin <module>', 'a .ts or .js file, a package or a bundled plugin; repeatable', 'plugins', true],
  nat: ['--nat', 'get through NATs, by port mapping, relays and punching: short for --plugin nat', undefined],
  network: ['--network <name>', "the name that all its nodes share (default: 'default')", 'network'],
  admin: ['--admin <addr>', 'serve the admin API and metrics over HTTP, at host:port or a port', 'admin'],
  keyFile: ['--key-file <file>', 'a key file to use', 'keyFile'],
  passphraseFile: ['--passphrase-file <file>', "a file that holds the key's passphrase", 'passphraseFile'],
  log: ['--log <levels>', 'log levels, such as debug or warn,kademlia=debug', 'logger'],
};

/** Those that say which node is meant. */
export const WHICH_NODE = ['config', 'dataDir', 'name'] as const;

/** Adds the named flags to a subcommand, or all of them. */
export function addFlags(command: Command, names?: readonly (keyof SettingFlags)[]): Command {
  for (const [spelling, help, , many] of names?.map((name) => FLAGS[name]) ?? Object.values(FLAGS)) {
    if (many) command.option(spelling, help, repeated);
    else command.option(spelling, help);
  }
  return command;
}
