import type { Command } from 'commander';
import { PeerbusError } from '../../node/errors.js';
import { examples } from '../examples.js';
import { wholeNumber } from '../flag-values.js';
import { addTargetOrGuestFlags } from '../node/target-flags.js';

/** Adds `peerbus put`. */
export function putCommand(program: Command): void {
  const command = program
    .command('put')
    .summary('store a value in the network')
    .description(
      "Store a value in the network, signed by the node. It replaces that node's earlier value under the key.",
    )
    .argument('<key>', 'any text')
    .argument('[value]', 'text (default: all of stdin, byte for byte)')
    .option('--ttl <ms>', "how long it lasts (default: Kademlia's maxTtl)", wholeNumber(1));
  addTargetOrGuestFlags(command)
    .addHelpText('after', examples('peerbus put motd welcome', 'peerbus put --ttl 60000 avatar < avatar.png'))
    .action(put);
}

async function put(key: string, text: string | undefined, { ttl }: { ttl?: number }, command: Command): Promise<void> {
  const { readInput } = await import('../input.js');
  const { withTarget } = await import('../node/target.js');
  await withTarget(command, async (target) => {
    const { output } = target;
    const value = text ?? { $bytes: (await readInput(output)).toString('base64') };
    const { copies } = await target.call<{ copies: number }>('kademlia.put', { key, value, ttl }, 'Storing the value');
    if (copies === 0 && target.isGuest)
      throw new PeerbusError('NO_PEERS', 'No node took the value, so it is not stored.');
    if (copies === 0) output.warn('Only this node has the value. It will pass it on when others come.');
    output.result({ key, copies }, `Stored on ${copies} other ${copies === 1 ? 'node' : 'nodes'}`);
  });
}
