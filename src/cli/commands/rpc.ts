import type { Command } from 'commander';
import { examples } from '../examples.js';
import { usageError } from '../failure.js';
import { wholeNumber } from '../flag-values.js';
import { addTargetOrGuestFlags } from '../node/target-flags.js';
import { jsonLine } from '../output.js';
import { paramsOf } from '../rpc-arguments.js';

interface RpcFlags {
  readonly subscribe?: true;
  readonly count?: number;
}

/** Adds `peerbus rpc`. */
export function rpcCommand(program: Command): void {
  const command = program
    .command('rpc')
    .summary("call a method of a node's admin API")
    .description("Call a method of a node's admin API, and print the result as JSON. 'rpc.methods' lists the methods.")
    .argument('<method>', 'such as node.info')
    .argument('[args...]', 'each is JSON, or else a string; a lone JSON object or array holds all the parameters')
    .option('--subscribe', 'the method is a subscription: print its events, one a line')
    .option('-c, --count <n>', 'end after this many events', wholeNumber(1));
  addTargetOrGuestFlags(command)
    .addHelpText(
      'after',
      examples(
        'peerbus rpc node.info',
        'peerbus rpc peering.addStatic 127.0.0.1:7400',
        `peerbus rpc kademlia.get '{"key":"motd"}'`,
        'peerbus rpc --subscribe node.peerEvents',
      ),
    )
    .action(rpc);
}

async function rpc(method: string, args: string[], { subscribe, count }: RpcFlags, command: Command): Promise<void> {
  if (count !== undefined && !subscribe) throw usageError('--count counts events. Give --subscribe too.');
  const params = paramsOf(args);
  const { printEvents } = await import('../node/feed.js');
  const { withTarget } = await import('../node/target.js');
  await withTarget(command, async (target) => {
    if (!subscribe) return target.output.data(await target.call(method, params));
    await printEvents(target, {
      name: method,
      params,
      what: method,
      count,
      line: (event) => jsonLine(event).trimEnd(),
    });
  });
}
