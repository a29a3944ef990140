import type { Command } from 'commander';
import { quoted } from '../../node/wording.js';
import { examples } from '../examples.js';
import { wholeNumber } from '../flag-values.js';
import { addTargetOrGuestFlags } from '../node/target-flags.js';
import { jsonLine } from '../output.js';

interface SubscribeFlags {
  readonly channel?: string;
  readonly count?: number;
}

/** Adds `peerbus subscribe`. */
export function subscribeCommand(program: Command): void {
  const command = program
    .command('subscribe')
    .summary('print the messages of a type as they come')
    .description('Print the value of each message of a type, one a line, until interrupted. --json adds the author.')
    .argument('<type>', 'the name or opcode of a type')
    .option('--channel <name>', 'join this channel, and print only its messages')
    .option('-c, --count <n>', 'end after this many', wholeNumber(1));
  addTargetOrGuestFlags(command)
    .addHelpText(
      'after',
      examples('peerbus subscribe chat', 'peerbus subscribe --json --count 1 --timeout 5000 game/move'),
    )
    .action(subscribe);
}

async function subscribe(type: string, { channel, count }: SubscribeFlags, command: Command): Promise<void> {
  const { printEvents } = await import('../node/feed.js');
  const { withTarget } = await import('../node/target.js');
  const line = ({ value }: { value: unknown }): string =>
    typeof value === 'string' ? value : jsonLine(value).trimEnd();
  const feed = { name: 'node.messages', params: { type, channel }, what: quoted(type), count, line };
  await withTarget(command, (target) => printEvents(target, feed));
}
