import { Admin } from '../../../plugins/admin/index.js';
import { Discovery } from '../../../plugins/discovery/index.js';
import { type LocalNode, Logger, type Peer, PeerbusError } from '../../index.js';
import { messageOf } from '../../node/errors.js';
import { ignore } from '../../node/promises.js';
import { printable, shortId } from '../../node/wording.js';
import type { Settings } from '../config/settings.js';
import { onUncaught } from '../failure.js';
import type { Output } from '../output.js';
import { withProgress } from '../progress.js';
import { unlessAborted, untilAborted } from '../signals.js';
import { residentPlugins, startResident } from './resident.js';

/** A script that has read the addresses can publish at once, unless the seeds take longer than this to answer. */
const JOIN_WAIT = 3000;

/** Runs the node of `peerbus run` until it closes, `stop` aborts, or a plugin throws where nothing catches it. */
export async function serve(settings: Settings, output: Output, stop: AbortSignal): Promise<void> {
  const plugins = await unlessAborted(stop, residentPlugins(settings, output));
  const node = await startResident(settings, plugins, output.json).catch((thrown) => {
    if (!(thrown instanceof PeerbusError && thrown.code === 'DATA_DIR_LOCKED')) throw thrown;
    const advice = 'Stop it, or give this one a --name or a --data-dir of its own';
    throw new PeerbusError(thrown.code, `A node is already running in ${settings.folder}. ${advice}.`);
  });
  const log = node.get(Logger);
  log.info({ id: node.id, network: node.network, dataDir: node.dataDir }, 'The node has started');
  logPeers(node, log);

  let crash: PeerbusError | undefined;
  onUncaught((cause) => {
    log.error({ err: cause }, 'Nothing caught an error, so the node closes');
    crash ??= new PeerbusError('PLUGIN_FAILED', `Nothing caught an error: ${messageOf(cause)}`, { cause });
    node.close();
  });

  if (plugins.has(Discovery)) {
    // Discovery goes on trying, and logs why it has not joined.
    await withProgress('Joining the network', () =>
      node.get(Discovery).joined({ timeout: JOIN_WAIT, signal: stop }),
    ).catch(ignore);
  }
  if (!stop.aborted && !node.signal.aborted) {
    const { id, addresses, dataDir } = node;
    output.result({ id, addresses, dataDir, admin: plugins.has(Admin) ? node.get(Admin).endpoints : null }, addresses);
  }

  await untilAborted(stop, node.signal);
  await withProgress('Closing; Ctrl-C again ends it at once', () => node.close().then(() => node.closed));
  if (crash) throw crash;
  log.info('The node has closed');
}

/** Lookups open and close links all the time, so only those that one end holds are worth a line at `info`. */
function logPeers(node: LocalNode, log: Logger): void {
  const announced = new WeakSet<Peer>();
  const announce = (peer: Peer): void => {
    if (!peer.held || !peer.connected || announced.has(peer)) return;
    announced.add(peer);
    log.info({ peer: shortId(peer.id), endpoint: peer.endpoint, direction: peer.direction }, 'A peer has connected');
  };
  for (const peer of node.peers.values()) announce(peer);
  node.events.on('peerConnect', announce);
  node.events.on('peerHold', announce);
  node.events.on('peerDisconnect', (peer, { code }) => {
    if (announced.has(peer)) log.info({ peer: shortId(peer.id), reason: printable(code) }, 'A peer has left');
  });
}
