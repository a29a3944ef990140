import type { Command } from 'commander';
import type { NatStatus } from '../../../plugins/nat/index.js';
import { PeerbusError } from '../../node/errors.js';
import { examples } from '../examples.js';
import { addTargetOrGuestFlags } from '../node/target-flags.js';

/** Adds `peerbus doctor`. */
export function doctorCommand(program: Command): void {
  const command = program
    .command('doctor')
    .summary('explain whether a node can be reached')
    .description(
      "Have a node that was started with --nat check how it is reached, and say what would help. With --seed, check this machine's network.",
    );
  addTargetOrGuestFlags(command)
    .addHelpText('after', examples('peerbus doctor', 'peerbus doctor --seed seed.example.org:7400 --json'))
    .action(doctor);
}

async function doctor(_: object, command: Command): Promise<void> {
  const { withTarget } = await import('../node/target.js');
  const { diagnose, linesOf } = await import('../diagnosis.js');
  await withTarget(
    command,
    async (target) => {
      const status = await target.call<NatStatus>('nat.check', undefined, 'Checking').catch((cause: PeerbusError) => {
        if (cause.code !== 'NO_METHOD') throw cause;
        const advice = "Start it with 'peerbus run --nat', or check this machine with 'peerbus doctor --seed ADDR'";
        throw new PeerbusError('PLUGIN_MISSING', `The node does not run Nat. ${advice}.`, { cause });
      });
      const diagnosis = diagnose(status);
      target.output.result({ ...status, ...diagnosis }, linesOf(diagnosis));
    },
    { nat: true },
  );
}
