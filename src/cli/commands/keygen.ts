import type { Command } from 'commander';
import { addFlags, type SettingFlags, WHICH_NODE } from '../config/flags.js';
import { examples } from '../examples.js';
import { Output } from '../output.js';

/** Adds `peerbus keygen`. */
export function keygenCommand(program: Command): void {
  const command = program
    .command('keygen')
    .summary('make a key file, and print its id')
    .description('Make a key file, and print its id. It never replaces a file, and never prints the secret.')
    .argument('[file]', 'where to write it (default: the key file that run would use)');
  addFlags(command, [...WHICH_NODE, 'passphraseFile'])
    .addHelpText(
      'after',
      examples('peerbus keygen', 'peerbus keygen seed.key --passphrase-file /run/secrets/passphrase'),
    )
    .action(keygen);
}

async function keygen(file: string | undefined, flags: SettingFlags, command: Command): Promise<void> {
  const { loadSettings } = await import('../config/settings.js');
  const { keyFileOf, passphraseOf } = await import('../config/secrets.js');
  const { createKeyFile } = await import('../../platform/key-file.js');
  const output = new Output(command);
  const settings = await loadSettings({ ...flags, keyFile: file }, output);
  const path = keyFileOf(settings);
  const passphrase = await passphraseOf(settings);
  const { id } = await createKeyFile(path, { passphrase });
  const encrypted = passphrase !== undefined;
  output.note(`Wrote the ${encrypted ? 'encrypted ' : ''}key to ${path}`);
  output.result({ id, file: path, encrypted }, id);
}
