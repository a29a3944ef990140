import type { Command } from 'commander';
import { PeerbusError } from '../../node/errors.js';
import { addFlags, WHICH_NODE } from '../config/flags.js';
import { examples } from '../examples.js';
import { repeated, wholeNumber } from '../flag-values.js';

interface TokenFlags {
  readonly ttl?: number;
  readonly namespace?: string[];
}

/** Adds `peerbus token`. */
export function tokenCommand(program: Command): void {
  const command = program
    .command('token')
    .summary("print a token for a node's HTTP API")
    .description('Print a bearer token for the HTTP and WebSocket API of a node that runs with --admin.')
    .option('--ttl <ms>', 'how long it holds (default: an hour)', wholeNumber(1000, Number.MAX_SAFE_INTEGER))
    .option('--namespace <name>', 'limit it to this namespace; repeatable', repeated);
  addFlags(command, WHICH_NODE)
    .addHelpText(
      'after',
      examples(
        'curl -H "Authorization: Bearer $(peerbus token)" http://127.0.0.1:7480/metrics',
        'peerbus token --namespace metrics --ttl 2592000000 > prometheus.token',
      ),
    )
    .action(printToken);
}

async function printToken({ ttl, namespace }: TokenFlags, command: Command): Promise<void> {
  const { withTarget } = await import('../node/target.js');
  await withTarget(command, async (target) => {
    const token = await target.call<string>('admin.token', { ttl, namespaces: namespace }).catch((error) => {
      if (error.code !== 'UNSUPPORTED') throw error;
      throw new PeerbusError(error.code, 'The node serves no HTTP, so it has no tokens. Run it with --admin PORT.');
    });
    target.output.result({ token }, token);
  });
}
