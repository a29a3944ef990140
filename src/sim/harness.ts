import type { Cause } from '../node/disconnect-reason.js';
import { LocalNode } from '../node/local-node.js';
import type { Peer } from '../node/peer.js';
import { Seams } from '../node/seams.js';
import { inject } from '../plugin/inject.js';
import { type PluginInfo, Plugins } from '../plugin/plugins.js';
import type { Run } from './host.js';
import type { Network } from './network.js';
import type { Recorder } from './recorder.js';
import { SimTransport } from './sim-transport.js';

/** What joins one run of a node to its simulation. */
export interface HarnessOptions {
  readonly run: Run;
  readonly network: Network;
  readonly recorder: Recorder;
  /** Called before any plugin has started. */
  built(node: LocalNode): void;
  /** Called once every plugin has started, and before any is ready. */
  started(node: LocalNode, plugins: readonly PluginInfo[]): Promise<void>;
}

/** The last plugin of every simulated node: it supplies the transport, and tells the recorder what the node does. */
export class Harness {
  private readonly node = inject(LocalNode);
  private readonly plugins = inject(Plugins);
  /** The ids of those whom the test's latest order was to dial, and the peers that it ordered to be dropped. */
  private readonly dialed = new Set<string>();
  private readonly dropped = new WeakSet<Peer>();

  constructor(private readonly options: HarnessOptions) {
    const { run, network, recorder } = options;
    const { host } = run;
    options.built(this.node);
    inject(Seams).addTransport(
      new SimTransport(run, network, ({ info }) => this.dialed[recorder.ordered ? 'add' : 'delete'](info.id)),
    );

    const { events } = this.node;
    const noticeDrops = this.dropNoticers();
    events.on('peerConnect', (peer) => {
      Object.assign(peer, noticeDrops);
      recorder.link(host, peer, this.dialed.delete(peer.id) && peer.direction === 'outbound');
    });
    events.on('peerDisconnect', (peer, reason) => recorder.link(host, peer, this.dropped.has(peer), reason));
    events.on('message', (event) => run.alive && recorder.message(host, event));
  }

  startup(): Promise<void> {
    return this.options.started(this.node, this.plugins.list());
  }

  /** No event tells who asked for a disconnect, so these stand in front of a peer's own methods. */
  private dropNoticers(): Pick<Peer, 'disconnect' | 'abort'> {
    const notice = (peer: Peer): Peer => {
      if (this.options.recorder.ordered && peer.connected) this.dropped.add(peer);
      return Object.getPrototypeOf(peer);
    };
    return {
      disconnect(this: Peer, reason?: string | Cause) {
        return notice(this).disconnect.call(this, reason);
      },
      abort(this: Peer, reason?: string | Cause) {
        notice(this).abort.call(this, reason);
      },
    };
  }
}
