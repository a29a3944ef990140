import type { Command } from 'commander';
import { addFlags, type SettingFlags, WHICH_NODE } from '../config/flags.js';
import { repeated, wholeNumber } from '../flag-values.js';

/** The flags of a subcommand that works through a node. */
export interface TargetFlags extends SettingFlags {
  readonly timeout?: number;
}

/** In milliseconds, for each answer. */
export const DEFAULT_TIMEOUT = 30_000;

/** The flags that shape a node which a subcommand starts for itself. */
export const GUEST_FLAGS = ['network', 'plugin', 'keyFile', 'passphraseFile'] as const;

/** Adds the flags that find a running node. Call it after the subcommand's own, as it opens a heading. */
export function addTargetFlags(command: Command): Command {
  command.option(
    '--timeout <ms>',
    `give up after this long (default: ${DEFAULT_TIMEOUT} for each answer)`,
    wholeNumber(1),
  );
  return addFlags(command.optionsGroup('Which running node:'), WHICH_NODE).option(
    '--admin <addr>',
    'its HTTP address, with PEERBUS_TOKEN unless the data directory is its own',
  );
}

/** Adds those, and the flags for working through a short-lived node instead. */
export function addTargetOrGuestFlags(command: Command): Command {
  addTargetFlags(command)
    .optionsGroup('Or through a short-lived node:')
    .option('--seed <addr>', 'start one, and join through this address; repeatable', repeated);
  return addFlags(command, GUEST_FLAGS);
}
