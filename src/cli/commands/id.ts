import type { Command } from 'commander';
import { PeerbusError } from '../../node/errors.js';
import { addFlags, type SettingFlags, WHICH_NODE } from '../config/flags.js';
import { examples } from '../examples.js';
import { Output } from '../output.js';

/** Adds `peerbus id`. */
export function idCommand(program: Command): void {
  const command = program
    .command('id')
    .summary("print a node's id")
    .description("Print the id that belongs to a node's key. It needs no running node, and no passphrase.")
    .argument('[file]', 'a key file (default: the key that run would use)');
  addFlags(command, WHICH_NODE)
    .addHelpText('after', examples('peerbus id', 'peerbus id --name b', 'peerbus id seed.key'))
    .action(printId);
}

async function printId(file: string | undefined, flags: SettingFlags, command: Command): Promise<void> {
  const { loadSettings } = await import('../config/settings.js');
  const { idOf, keyFileOf } = await import('../config/secrets.js');
  const { readKeyFileId } = await import('../../platform/key-file.js');
  const output = new Output(command);
  const settings = await loadSettings({ ...flags, keyFile: file }, output);
  const id = settings.key === undefined ? await readKeyFileId(keyFileOf(settings)) : idOf(settings.key);
  if (id === undefined) {
    const advice = "'peerbus keygen' makes one, and so does the first 'peerbus run'";
    throw new PeerbusError('NOT_FOUND', `There is no key file ${keyFileOf(settings)}. ${advice}.`);
  }
  output.result({ id }, id);
}
