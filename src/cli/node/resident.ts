/** The node of `peerbus run`. */

import { Admin } from '../../../plugins/admin/index.js';
import { Broadcast } from '../../../plugins/broadcast/index.js';
import { Discovery } from '../../../plugins/discovery/index.js';
import { Peering } from '../../../plugins/peering/index.js';
import { Trust } from '../../../plugins/trust/index.js';
import { createNode, inject, LocalNode, PeerbusError } from '../../index.js';
import { readPeerList } from '../config/peer-list.js';
import { keyOptionsOf } from '../config/secrets.js';
import type { Settings } from '../config/settings.js';
import type { Output } from '../output.js';
import { createLog } from './log.js';
import { PluginSet } from './plugin-set.js';

/** The overlay, the admin API and with HTTP the metrics; then what the settings add, change or switch off. */
export async function residentPlugins(settings: Settings, output: Pick<Output, 'warn'>): Promise<PluginSet> {
  const plugins = new PluginSet();
  plugins.add('peerbus/discovery', Discovery);
  plugins.add('peerbus/broadcast', Broadcast);
  plugins.add('peerbus/trust', Trust);
  plugins.add('peerbus/admin', Admin);
  if (settings.admin) plugins.add('peerbus/metrics', (await import('../../../plugins/metrics/index.js')).Metrics);
  for (const choice of settings.plugins) await plugins.choose(choice);

  const peers = settings.peers === undefined ? [] : await readPeerList(settings.peers);
  if (settings.peers !== undefined && peers.length === 0) output.warn(`The peer list ${settings.peers} is empty.`);
  plugins.extend('peerbus/peering', Peering, 'static', peers);
  plugins.extend('peerbus/discovery', Discovery, 'seeds', [
    ...settings.seeds,
    ...(plugins.has(Discovery) ? peers.filter((address) => !address.startsWith('enode://')) : []),
  ]);
  if (settings.admin !== undefined && (settings.admin || plugins.has(Admin))) {
    plugins.add('peerbus/admin', { Class: Admin, options: { listen: settings.admin || undefined } });
  }
  return plugins;
}

/** Starts it, with its data directory. */
export async function startResident(settings: Settings, plugins: PluginSet, json: boolean): Promise<LocalNode> {
  const { listen, advertise, network, client, limits, folder } = settings;
  const logger = createLog(`info,${settings.logger ?? ''}`, json);
  const options = {
    listen,
    advertise,
    network,
    client,
    limits,
    logger,
    dataDir: folder,
    ...(await keyOptionsOf(settings)),
  };
  return plugins.use((entries) => createNode({ ...options, plugins: entries }));
}

/** Has the plugins check their options, by building them. None is started, and no file or socket is opened. */
export async function checkPlugins({ network, limits, folder }: Settings, plugins: PluginSet): Promise<void> {
  const allBuilt = new PeerbusError('ABORTED', 'Every plugin has been built.');
  class First {
    constructor() {
      // Some plugins refuse an option unless there is a data directory. The real one may be a running node's.
      Object.assign(inject(LocalNode), { dataDir: folder });
    }
  }
  class Last {
    constructor() {
      throw allBuilt;
    }
  }
  try {
    await plugins.use((entries) => createNode({ network, limits, logger: false, plugins: [First, ...entries, Last] }));
  } catch (thrown) {
    if (thrown !== allBuilt) throw thrown;
  }
}
