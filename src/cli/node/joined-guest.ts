import { Admin, type AdminApi } from '../../../plugins/admin/index.js';
import { Broadcast } from '../../../plugins/broadcast/index.js';
import { Discovery } from '../../../plugins/discovery/index.js';
import { PeerbusError } from '../../node/errors.js';
import type { LocalNode } from '../../node/local-node.js';
import type { Settings } from '../config/settings.js';
import { withProgress } from '../progress.js';
import { stopSignal } from '../signals.js';
import { startGuest } from './guest.js';
import { PluginSet } from './plugin-set.js';
import { DEFAULT_TIMEOUT, type TargetFlags } from './target-flags.js';

/** An admin API, and the connection or the node behind it. */
export interface Reached {
  readonly api: AdminApi;
  /** Resolves when it has ended: to the reason, unless `close` ended it. */
  readonly closed: Promise<PeerbusError | undefined>;
  close(): Promise<void>;
}

/** Starts a short-lived node, and resolves once it has joined through its seeds. */
export async function joinAsGuest(settings: Settings, flags: TargetFlags, json: boolean): Promise<Reached> {
  const plugins = new PluginSet();
  plugins.extend('peerbus/discovery', Discovery, 'seeds', settings.seeds);
  plugins.add('peerbus/broadcast', Broadcast);
  plugins.add('peerbus/admin', Admin);
  const node = await startGuest(settings, flags, plugins, json);
  try {
    await withProgress('Joining the network', () => join(node, settings.seeds, flags.timeout ?? DEFAULT_TIMEOUT));
  } catch (thrown) {
    await node.close();
    throw thrown;
  }
  return { api: node.get(Admin), closed: node.closed.then(() => undefined), close: () => node.close() };
}

/** A resident node would go on trying. A person wants to hear at once that no seed answers, and why. */
async function join(node: LocalNode, seeds: readonly string[], timeout: number): Promise<void> {
  if (seeds.length === 0)
    throw new PeerbusError('BAD_ADDRESS', "--seed is empty. Give an address like '127.0.0.1:7400'.");
  const joined = node.get(Discovery).joined({ timeout, signal: stopSignal() });
  const answered = Promise.any(seeds.map((seed) => node.connect(seed, { transient: true })));
  await Promise.race([
    joined,
    answered.then(
      () => joined,
      ({ errors }: AggregateError) => Promise.reject(errors[0]),
    ),
  ]);
}
