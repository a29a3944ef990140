/** The node through which a subcommand works: a running one, or with `--seed` one of its own. */

import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Command } from 'commander';
import { connectAdmin } from '../../../plugins/admin/client.js';
import { PeerbusError } from '../../node/errors.js';
import { quoted } from '../../node/wording.js';
import { codeOf } from '../../platform/small-files.js';
import { FLAGS, type SettingFlags } from '../config/flags.js';
import { loadSettings, type Settings } from '../config/settings.js';
import { usageError } from '../failure.js';
import { Output } from '../output.js';
import { withProgress } from '../progress.js';
import { stopSignal, unlessAborted } from '../signals.js';
import type { Reached } from './joined-guest.js';
import { DEFAULT_TIMEOUT, GUEST_FLAGS, type TargetFlags } from './target-flags.js';

/** A node's admin API, with the subcommand's timeout and signals applied. */
export class Target {
  constructor(
    readonly reached: Reached,
    readonly output: Output,
    readonly flags: TargetFlags,
  ) {}

  /** Whether the node ends with the subcommand, and so cannot pass anything on later. */
  get isGuest(): boolean {
    return this.flags.seed !== undefined;
  }

  /** @param label What a terminal shows if the call takes long. */
  call<T>(method: string, params?: object, label = `Waiting for ${method}`): Promise<T> {
    return this.bounded(label, method, (signal) => this.reached.api.call<T>(method, params, { signal }));
  }

  /** Resolves once events are flowing. They end with the subcommand. */
  async subscribe<T>(name: string, params: object, listener: (event: T) => void): Promise<void> {
    await this.bounded('Subscribing', name, () => this.reached.api.subscribe(name, params, listener));
  }

  private async bounded<T>(label: string, method: string, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const { timeout = DEFAULT_TIMEOUT } = this.flags;
    const late = new AbortController();
    const problem = `The node has not answered ${method} within ${timeout} ms. Raise --timeout.`;
    const timer = setTimeout(() => late.abort(new PeerbusError('TIMEOUT', problem)), timeout);
    try {
      // Our own reason is heard first, and so wins over the call's plain ABORTED.
      const answer = Promise.resolve().then(() => work(late.signal));
      return await withProgress(label, () => unlessAborted(stopSignal(), unlessAborted(late.signal, answer)));
    } finally {
      clearTimeout(timer);
    }
  }
}

/**
 * Runs `work` with the node that the flags mean, and then lets go of it.
 * @param implied Flags that the subcommand always gives a short-lived node.
 */
export async function withTarget(
  command: Command,
  work: (target: Target) => Promise<void>,
  implied: SettingFlags = {},
): Promise<void> {
  const flags = command.opts<TargetFlags>();
  const output = new Output(command);
  const stray = flags.seed ? undefined : GUEST_FLAGS.find((name) => name !== 'network' && flags[name] !== undefined);
  if (stray) throw usageError(`${FLAGS[stray][0]} is for a short-lived node. Give --seed too, or leave it out.`);
  if (flags.seed && flags.admin) throw usageError('--seed starts a node, and --admin names a running one. Give one.');

  // Here --admin says where to call, and not where to serve.
  const settings = await loadSettings({ ...flags, ...implied, admin: undefined }, output);
  const reached = flags.seed
    ? await import('./joined-guest.js').then(({ joinAsGuest }) => joinAsGuest(settings, flags, output.json))
    : await connect(settings, flags.admin);
  try {
    const target = new Target(reached, output, flags);
    if (flags.network !== undefined) await checkNetwork(target, settings.network);
    await work(target);
  } finally {
    await reached.close();
  }
}

/** To ignore the flag could send a message that was meant for one network to another. */
async function checkNetwork(target: Target, wanted: string): Promise<void> {
  const { network } = await target.call<{ network: string }>('node.info');
  if (network === wanted) return;
  const problem = `The running node is on the network ${quoted(network)}, not ${quoted(wanted)}`;
  throw new PeerbusError('WRONG_NETWORK', `${problem}. Say which node with --data-dir, --name or --config.`);
}

async function connect(settings: Settings, url: string | undefined): Promise<Reached> {
  const token = process.env.PEERBUS_TOKEN || undefined;
  const client = await connectAdmin({ dataDir: settings.folder, url, token }).catch(async (cause: PeerbusError) => {
    if (cause.code === 'UNAUTHORIZED' && token === undefined) {
      throw new PeerbusError(cause.code, `${cause.message} Set PEERBUS_TOKEN to what 'peerbus token' prints there.`);
    }
    if (cause.code !== 'ADMIN_UNREACHABLE' || url !== undefined) throw cause;
    const isAbsent = cause.cause === undefined || ['ENOENT', 'ECONNREFUSED'].includes(String(codeOf(cause.cause)));
    throw isAbsent ? await notRunning(settings) : cause;
  });
  // Nothing is left to send, and a node that hangs would never confirm the end.
  return { api: client, closed: client.closed, close: async () => void client.close() };
}

async function notRunning({ dataDir, folder }: Settings): Promise<PeerbusError> {
  const names = await readdir(join(dataDir, 'instances')).catch(() => []);
  const others = names.length > 0 ? ` The named instances in ${dataDir} are: ${names.slice(0, 10).join(', ')}.` : '';
  const advice = "Start one with 'peerbus run', or say which with --data-dir, --name or --config";
  return new PeerbusError('ADMIN_UNREACHABLE', `No node answers in ${folder}. ${advice}.${others}`);
}
