import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { addFlags, type SettingFlags } from '../config/flags.js';
import { examples } from '../examples.js';
import { wholeNumber } from '../flag-values.js';
import { GUEST_FLAGS } from '../node/target-flags.js';
import { Output, stdoutClosed } from '../output.js';
import { withProgress } from '../progress.js';
import { stopSignal } from '../signals.js';

interface PingFlags extends SettingFlags {
  readonly count: number;
  readonly interval: number;
  readonly timeout: number;
}

/** Adds `peerbus ping`. */
export function pingCommand(program: Command): void {
  const command = program
    .command('ping')
    .summary('measure the round trip to a node')
    .description('Dial an address from a short-lived node, and print who answers and how soon.')
    .argument('<addr>', 'such as 127.0.0.1:7400 or tcp://ID@host:7400')
    .option('-c, --count <n>', 'how many pings', wholeNumber(1), 1)
    .option('--interval <ms>', 'the time between them', wholeNumber(0), 1000)
    .option('--timeout <ms>', 'the time for the dial, the handshake and each ping', wholeNumber(1), 5000);
  addFlags(command, ['config', ...GUEST_FLAGS])
    .addHelpText(
      'after',
      examples('peerbus ping 127.0.0.1:7400', 'peerbus ping --count 5 --network staging 127.0.0.1:7400'),
    )
    .action(ping);
}

async function ping(target: string, flags: PingFlags, command: Command): Promise<void> {
  const { loadSettings } = await import('../config/settings.js');
  const { startGuest } = await import('../node/guest.js');
  const { PluginSet } = await import('../node/plugin-set.js');
  const { count, interval, timeout } = flags;
  const output = new Output(command);
  const signal = stopSignal();
  const settings = await loadSettings(flags, output);
  const limits = { ...settings.limits, dialTimeout: timeout, handshakeTimeout: timeout, admitTimeout: timeout };
  const node = await startGuest({ ...settings, limits }, flags, new PluginSet(), output.json);
  try {
    // A link that is not held would close between pings that are far apart.
    const peer = await withProgress(`Dialing ${target}`, () =>
      node.connect(target, { signal, transient: count === 1 }),
    );
    const { id, address, client } = peer;
    for (let sent = 0; sent < count && !stdoutClosed.aborted; sent++) {
      if (sent > 0) await sleep(interval, undefined, { signal });
      const rtt = await peer.ping({ timeout, signal });
      output.result({ id, address, client, rtt }, `${id}  ${client}  ${rtt.toFixed(2)} ms`);
    }
  } finally {
    await node.close();
  }
}
