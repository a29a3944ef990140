import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import type { Hello } from '../../../plugins/rlpx/index.js';
import { PeerbusError } from '../../node/errors.js';
import { examples } from '../examples.js';
import { usageError } from '../failure.js';
import { repeated, wholeNumber } from '../flag-values.js';
import { Output } from '../output.js';
import { stopSignal, unlessAborted } from '../signals.js';
import { WaitLimit } from '../wait-limit.js';

/** Past this many open sockets, a handshake waits for another to end. */
const MAX_AT_ONCE = 512;
/**
 * Milliseconds between starts: about what one handshake computes. Piled up, they would miss the 5 s that geth allows.
 */
const SPACING = 5;
/** The node's own limits go by the wall clock, and are only a last resort here. */
const LIMITS = { dialTimeout: 60_000, handshakeTimeout: 60_000 };

interface HandshakeFlags {
  readonly timeout: number;
  readonly remote?: readonly string[];
  readonly file?: readonly string[];
}

/** Adds `peerbus handshake`. */
export function handshakeCommand(program: Command): void {
  program
    .command('handshake')
    .summary('shake hands with Ethereum nodes')
    .description(
      'Shake hands over RLPx with all the given nodes at once, and print the client and capabilities of each, or why ' +
        'it failed. It exits with 0 only if there was a valid enode, and every valid one succeeded.',
    )
    .option('-t, --timeout <ms>', 'how long to wait for each node, from 100 to 10000', wholeNumber(100, 10_000), 1000)
    .option('-r, --remote <enode>', 'a node, as enode://KEY@host:port; may be repeated', repeated)
    .option('-f, --file <file>', 'a file with one enode a line', repeated)
    .addHelpText(
      'after',
      examples('peerbus handshake -r enode://KEY@127.0.0.1:30303', 'peerbus handshake -t 3000 -f nodes.txt'),
    )
    .action(handshake);
}

async function handshake({ timeout, remote = [], file = [] }: HandshakeFlags, command: Command): Promise<void> {
  const { readEnodes } = await import('../config/enode-list.js');
  const { createNode } = await import('../../index.js');
  const { Rlpx } = await import('../../../plugins/rlpx/index.js');
  const output = new Output(command);
  const enodes = await readEnodes(remote, file, output);
  if (enodes.length === 0) throw usageError('There is no valid enode. Give one with -r, or a file of them with -f.');

  const node = await createNode({ plugins: [Rlpx], limits: LIMITS, logger: false });
  const limit = new WaitLimit(timeout, new PeerbusError('TIMEOUT', `The handshake took more than ${timeout} ms (-t).`));
  const running = new Set<Promise<unknown>>();
  let failures = 0;
  const succeeded = (enode: string, { client, capabilities }: Hello): void => {
    const offered = capabilities.map(({ name, version }) => `${name}/${version}`).join(' ') || 'no capabilities';
    output.result({ enode, ok: true, client, capabilities }, `${enode}  ok  ${client}  ${offered}`);
  };
  const failed = (enode: string, error: PeerbusError): void => {
    if (node.signal.aborted) return;
    const { code, message } = error;
    failures++;
    output.result({ enode, ok: false, error: { code, message } }, `${enode}  failed  ${message} [${code}]`);
  };
  const shakeAll = async (): Promise<void> => {
    for (const enode of enodes) {
      const shaking: Promise<unknown> = limit
        .run((signal) => node.get(Rlpx).hello(enode, { signal }))
        .then(succeeded.bind(undefined, enode), failed.bind(undefined, enode))
        .finally(() => running.delete(shaking));
      running.add(shaking);
      await (running.size < MAX_AT_ONCE ? sleep(SPACING) : Promise.race(running));
    }
    await Promise.all(running);
  };
  await unlessAborted(stopSignal(), shakeAll()).finally(() => node.close());
  if (failures > 0) throw new PeerbusError('DIAL_FAILED', `${failures} of ${enodes.length} handshakes failed.`);
}
