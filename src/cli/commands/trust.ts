import type { Command } from 'commander';
import type { TrustedPeer } from '../../../plugins/trust/index.js';
import { PeerbusError } from '../../node/errors.js';
import { quoted } from '../../node/wording.js';
import { examples } from '../examples.js';
import { addTargetFlags } from '../node/target-flags.js';

/** Adds `peerbus trust`. */
export function trustCommand(program: Command): void {
  const trust = program
    .command('trust')
    .description("list and change a running node's trusted peers")
    .addHelpText(
      'after',
      examples('peerbus trust add tcp://ID@192.0.2.7:7400 laptop', 'peerbus trust list', 'peerbus trust remove laptop'),
    );
  addTargetFlags(trust.command('list').description('list the trusted peers')).action(list);
  const adding = trust.command('add').description('trust a node, also after a restart');
  addTargetFlags(
    adding.argument('<peer>', 'its id, or an address that has its id').argument('[name]', 'what to call it'),
  ).action(add);
  const removing = trust.command('remove').description('distrust a node; in strict mode, this cuts its link');
  addTargetFlags(removing.argument('<peer>', 'its id or its name')).action(remove);
}

async function list(_: object, command: Command): Promise<void> {
  const { withTarget } = await import('../node/target.js');
  await withTarget(command, async (target) => {
    const answer = await target.call<{ strict: boolean; peers: TrustedPeer[] }>('trust.list');
    const rows = answer.peers.map(({ id, name, addresses }) => {
      return [id, name ?? '-', addresses.map((address) => address.replace(`${id}@`, '')).join(' ')];
    });
    if (rows.length === 0) target.output.note('The node trusts nobody.');
    if (!answer.strict) target.output.note('It is not in strict mode, so it admits others too.');
    target.output.table(answer, rows);
  });
}

async function add(address: string, name: string | undefined, _: object, command: Command): Promise<void> {
  const { withTarget } = await import('../node/target.js');
  await withTarget(command, async (target) => {
    const peer = await target.call<TrustedPeer>('trust.add', { address, name });
    target.output.result(peer, `Trusted ${peer.name ?? peer.id}`);
  });
}

async function remove(peer: string, _: object, command: Command): Promise<void> {
  const { withTarget } = await import('../node/target.js');
  await withTarget(command, async (target) => {
    if (!(await target.call<boolean>('trust.remove', { peer }))) {
      throw new PeerbusError('NOT_FOUND', `${quoted(peer)} is not on the list. See 'peerbus trust list'.`);
    }
    target.output.result({ removed: peer }, `Distrusted ${peer}`);
  });
}
