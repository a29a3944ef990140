import type { Command } from 'commander';
import { PeerbusError } from '../../node/errors.js';
import { examples } from '../examples.js';
import { usageError } from '../failure.js';
import { addTargetOrGuestFlags } from '../node/target-flags.js';

interface Found {
  readonly id: string;
  readonly addresses: readonly string[];
}

/** Adds `peerbus lookup`. */
export function lookupCommand(program: Command): void {
  const command = program
    .command('lookup')
    .summary("find a node's addresses by its id")
    .description("Ask the network for a node's addresses, and print them one a line. It exits with 4 if there is none.")
    .argument('<id>', '64 hex digits')
    .option('--closest', 'print the nodes nearest to the id, whether or not one has it');
  addTargetOrGuestFlags(command)
    .addHelpText(
      'after',
      examples('peerbus lookup "$(peerbus id --name b)"', 'peerbus lookup --seed 127.0.0.1:7400 --closest ID'),
    )
    .action(lookup);
}

async function lookup(given: string, { closest }: { closest?: true }, command: Command): Promise<void> {
  const { parseId } = await import('../../identity/address.js');
  const { withTarget } = await import('../node/target.js');
  const id = parseId(given);
  if (id === undefined) throw usageError("That is no id. An id is 64 hex digits, as 'peerbus id' prints it.");
  await withTarget(command, async (target) => {
    const nearest = await target.call<Found[]>('kademlia.lookup', { id }, 'Asking the network');
    if (closest)
      return target.output.result(
        nearest,
        nearest.flatMap(({ addresses }) => addresses),
      );
    // A lookup never gives the node that makes it.
    const self = await target.call<Found>('node.info');
    const found = [...nearest, { id: self.id, addresses: self.addresses }].find((node) => node.id === id);
    if (found) return target.output.result(found, found.addresses);
    if (nearest.length === 0) throw new PeerbusError('NO_PEERS', 'The node has nobody to ask. Check its seeds.');
    throw new PeerbusError('NOT_FOUND', 'No node that answers has this id. --closest prints the nearest ones.');
  });
}
