/** The node of `peerbus share` and `peerbus fetch`. It has no data directory, so that many can run at once. */

import { connectAdmin } from '../../../plugins/admin/index.js';
import { type BlobProgress, Blobs } from '../../../plugins/blobs/index.js';
import { Discovery } from '../../../plugins/discovery/index.js';
import type { LocalNode } from '../../node/local-node.js';
import type { SettingFlags } from '../config/flags.js';
import { loadSettings, type Settings } from '../config/settings.js';
import type { Output } from '../output.js';
import { type ShowProgress, withProgress } from '../progress.js';
import { stopSignal } from '../signals.js';
import { startGuest } from './guest.js';
import { PluginSet } from './plugin-set.js';

/** Milliseconds to wait for a running node, and for the seeds. */
const WAIT = 3000;
const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];

/** What is used of `node.info`. */
interface NodeInfo {
  readonly addresses: string[];
  readonly network: string;
}

/**
 * The settings, in which a running node stands in for seeds that are missing. Only flags say where to listen, since a
 * configured port may be that node's.
 * @param needs `listening` picks a free port if no flag gives one, and `seeds: false` leaves a running node alone.
 */
export async function blobSettings(
  flags: SettingFlags,
  output: Output,
  needs: { readonly listening: boolean; readonly seeds: boolean },
): Promise<Settings> {
  const loaded = await loadSettings(flags, output);
  const listen = flags.listen ? loaded.listen : needs.listening ? ['tcp://0.0.0.0:0'] : [];
  const settings = { ...loaded, listen, advertise: flags.advertise && loaded.advertise };
  const running = needs.seeds && settings.seeds.length === 0 ? await runningNode(settings.folder) : undefined;
  if (!running || running.network !== (flags.network ?? running.network)) return settings;
  return { ...settings, network: running.network, seeds: running.addresses };
}

/** Runs `work` on a new node, which has joined the network of its seeds if they answer soon. */
export async function withBlobs(
  settings: Settings,
  flags: SettingFlags,
  output: Output,
  work: (blobs: Blobs, node: LocalNode) => Promise<void>,
): Promise<void> {
  const { seeds, listen, advertise } = settings;
  const plugins = new PluginSet();
  plugins.add('peerbus/blobs', Blobs);
  plugins.extend('peerbus/discovery', Discovery, 'seeds', seeds);
  const node = await startGuest(settings, flags, plugins, output.json, { listen, advertise });
  try {
    if (seeds.length > 0 && plugins.has(Discovery)) {
      const joined = node.get(Discovery).joined({ timeout: WAIT, signal: stopSignal() });
      // Discovery goes on trying, and logs why it has not joined.
      await withProgress('Joining the network', () => joined).catch(() => {});
    }
    await work(node.get(Blobs), node);
  } finally {
    await node.close();
  }
}

/** Shows a share's or a fetch's progress as a bar. */
export function progressOn(show: ShowProgress): (progress: BlobProgress) => void {
  return ({ phase, bytes, size, rate, peers }) => {
    const amount = `${sizeText(bytes)} of ${sizeText(size)}`;
    const pace = rate > 0 ? `, ${sizeText(rate)}/s, ${peers} ${peers === 1 ? 'peer' : 'peers'}` : '';
    if (phase === 'finding') show('Looking for a holder');
    else show(phase === 'checking' ? `Checking ${amount}` : amount + pace, bytes / size);
  };
}

/** A byte count, rounded for people. */
export function sizeText(bytes: number): string {
  const unit = Math.min(UNITS.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${(bytes / 1024 ** unit).toFixed(unit === 0 ? 0 : 1)} ${UNITS[unit]}`;
}

async function runningNode(dataDir: string): Promise<NodeInfo | undefined> {
  const client = await connectAdmin({ dataDir }).catch(() => undefined);
  try {
    return await client?.call<NodeInfo>('node.info', undefined, { signal: AbortSignal.timeout(WAIT) });
  } finally {
    void client?.close();
  }
}
