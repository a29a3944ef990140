import type { Command } from 'commander';
import type { Peer } from '../../node/peer.js';
import { examples } from '../examples.js';
import { addTargetOrGuestFlags } from '../node/target-flags.js';

/** The fields of `node.peers` that the table shows. */
type Row = Pick<Peer, 'id' | 'address' | 'direction' | 'client'> & { readonly rtt: number | null };

/** Adds `peerbus peers`. */
export function peersCommand(program: Command): void {
  addTargetOrGuestFlags(program.command('peers').description("list a node's peers"))
    .addHelpText(
      'after',
      examples('peerbus peers', 'peerbus peers --name b --json', 'peerbus peers --seed 127.0.0.1:7400'),
    )
    .action(listPeers);
}

async function listPeers(_: object, command: Command): Promise<void> {
  const { withTarget } = await import('../node/target.js');
  await withTarget(command, async (target) => {
    const peers = await target.call<Row[]>('node.peers');
    const rows = peers.map(({ id, address, direction, rtt, client }) => {
      return [id, address.replace(`${id}@`, ''), direction, rtt === null ? '-' : `${rtt.toFixed(1)} ms`, client];
    });
    // In a pipe each line is a peer, so that `wc -l` counts them.
    if (rows.length === 0) target.output.note('The node has no peers.');
    else if (process.stdout.isTTY) rows.unshift(['ID', 'ADDRESS', 'DIRECTION', 'RTT', 'CLIENT']);
    target.output.table(peers, rows);
  });
}
