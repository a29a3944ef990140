import type { Command } from 'commander';
import { PeerbusError } from '../../node/errors.js';
import { quoted } from '../../node/wording.js';
import { examples } from '../examples.js';
import { addTargetOrGuestFlags } from '../node/target-flags.js';

interface Stored {
  readonly value: string | { readonly $bytes: string };
}

/** Adds `peerbus get`. */
export function getCommand(program: Command): void {
  const command = program
    .command('get')
    .summary('read a value from the network')
    .description('Print the value under a key: byte for byte into a file or a pipe. It exits with 4 if there is none.')
    .argument('<key>', 'as it was put')
    .option('--author <id>', "only this node's value (default: that of whoever used the key first)");
  addTargetOrGuestFlags(command)
    .addHelpText('after', examples('peerbus get motd', 'peerbus get --seed 127.0.0.1:7400 avatar > avatar.png'))
    .action(get);
}

async function get(key: string, { author }: { author?: string }, command: Command): Promise<void> {
  const { withTarget } = await import('../node/target.js');
  await withTarget(command, async (target) => {
    const stored = await target.call<Stored | null>('kademlia.get', { key, author }, 'Asking the network');
    if (!stored) throw new PeerbusError('NOT_FOUND', `The network has no such value under ${quoted(key)}.`);
    const { value } = stored;
    if (target.output.json) target.output.data(stored);
    else target.output.bytes(typeof value === 'string' ? Buffer.from(value) : Buffer.from(value.$bytes, 'base64'));
  });
}
