import { Admin } from '../../../plugins/admin/index.js';
import { Broadcast, type PublishResult } from '../../../plugins/broadcast/index.js';
import { Discovery } from '../../../plugins/discovery/index.js';
import { Kademlia } from '../../../plugins/kademlia/index.js';
import { inject, LocalNode, message, type Peer, PeerbusError, Plugins, text } from '../../core.js';
import type { BroadcastEvent, Insides, MessageEvent } from './api.js';

/** What the page publishes. */
const Text = message('sim/text', text(), { gossip: true });
const JOIN_TIMEOUT = 50_000;

/** What a node tells the service. Of a link, only the end that dialed tells. */
export type Report =
  | { readonly type: 'ready'; readonly addresses: readonly string[] }
  | { readonly type: 'link'; readonly peer: string; readonly held: boolean }
  | { readonly type: 'unlink'; readonly peer: string }
  /** With no text, the channel has ended. */
  | { readonly type: 'rpc'; readonly channel: number; readonly text?: string }
  | MessageEvent
  | BroadcastEvent;

export interface ProbeOptions {
  report(report: Report): void;
  /** Whether each message is to be reported. */
  isWatched(): boolean;
}

/** What the service may ask of a node. Arguments and results can cross between processes. */
export type ProbeCalls = Pick<
  Probe,
  'inspect' | 'connect' | 'disconnect' | 'joined' | 'publish' | 'openRpc' | 'sendRpc' | 'closeRpc'
>;

export type Answer<Name extends keyof ProbeCalls> = Promise<Awaited<ReturnType<ProbeCalls[Name]>>>;

export async function callProbe<Name extends keyof ProbeCalls>(
  node: LocalNode,
  name: Name,
  args: readonly unknown[],
): Answer<Name> {
  const probe = node.get(Probe);
  return Reflect.apply(probe[name], probe, args);
}

/** The first plugin of every served node, under either adapter: the service's eyes and hands in it. */
export class Probe {
  messagesSent = 0;
  private messagesReceived = 0;
  /** Those of the links that have ended. */
  private readonly pastBytes = { bytesSent: 0, bytesReceived: 0 };
  private readonly node = inject(LocalNode);
  private readonly plugins = inject(Plugins);
  private readonly dialed = new WeakSet<Peer>();
  private readonly channels = new Map<number, { onText(text: string): void; onEnd(): void }>();

  constructor(private readonly options: ProbeOptions) {
    const { node } = this;
    node.events.on('peerHold', (peer) => this.reportLink(peer));
    node.events.on('message', ({ peer, direction, name, kind, bytes }) => {
      if (peer.id === node.id) return;
      if (direction === 'in') this.messagesReceived++;
      else this.messagesSent++;
      if (direction === 'in' || !options.isWatched()) return;
      this.report({ type: 'message', action: 'send', from: node.id, to: peer.id, name, kind, size: bytes.length });
    });
    // A node limits the rate of types that it has no handler for.
    node.on(Text, () => {});
  }

  ready(): void {
    const { id: node, addresses } = this.node;
    this.report({ type: 'ready', addresses });
    const events = this.plugins.find(Broadcast)?.events;
    const type = 'broadcast';
    events?.on('publish', ({ id, name }) => this.report({ type, action: 'publish', id, node, name }));
    events?.on('duplicate', ({ id, from }) => this.report({ type, action: 'duplicate', id, node, from }));
    events?.on('deliver', ({ id, from, hops, pulled }) => {
      this.report({ type, action: 'deliver', id, node, from, hops, pulled });
    });
  }

  peerConnect(peer: Peer): void {
    if (peer.direction === 'outbound') this.dialed.add(peer);
    this.reportLink(peer);
  }

  peerDisconnect(peer: Peer): void {
    this.pastBytes.bytesSent += peer.stats.bytesSent;
    this.pastBytes.bytesReceived += peer.stats.bytesReceived;
    if (this.dialed.delete(peer)) this.report({ type: 'unlink', peer: peer.id });
  }

  inspect(): Insides {
    const peers = [...this.node.peers.values()];
    const total = (name: 'bytesSent' | 'bytesReceived'): number =>
      peers.reduce((sum, { stats }) => sum + stats[name], this.pastBytes[name]);
    const { published = 0, delivered = 0, duplicates = 0 } = this.plugins.find(Broadcast)?.stats ?? {};
    const { messagesSent, messagesReceived } = this;
    const bytes = { bytesSent: total('bytesSent'), bytesReceived: total('bytesReceived') };
    return {
      peers: peers
        .filter(({ connected }) => connected)
        .map(({ id, direction, held, rtt }) => ({ id, direction, held, rtt })),
      buckets: this.buckets(),
      counters: { messagesSent, messagesReceived, ...bytes, published, delivered, duplicates },
    };
  }

  async connect(addresses: readonly string[], transient: boolean): Promise<void> {
    await this.node.connect(addresses, { transient });
  }

  async disconnect(id: string): Promise<void> {
    await this.node.peers.get(id)?.disconnect();
  }

  async joined(): Promise<void> {
    await this.plugins.find(Discovery)?.joined({ timeout: JOIN_TIMEOUT });
  }

  async publish(value: string): Promise<PublishResult> {
    const broadcast = this.plugins.find(Broadcast);
    if (broadcast) return broadcast.publish(Text, value);
    throw new PeerbusError(
      'PLUGIN_MISSING',
      "That node does not run Broadcast. Create one with it among its 'plugins'.",
    );
  }

  /** Serves the admin API's JSON-RPC on a channel that the service has numbered. */
  openRpc(channel: number): void {
    this.node.get(Admin).serve({
      send: (text) => this.report({ type: 'rpc', channel, text }),
      close: () => this.report({ type: 'rpc', channel }),
      listen: (onText, onEnd) => this.channels.set(channel, { onText, onEnd }),
    });
  }

  sendRpc(channel: number, text: string): void {
    this.channels.get(channel)?.onText(text);
  }

  closeRpc(channel: number): void {
    this.channels.get(channel)?.onEnd();
    this.channels.delete(channel);
  }

  private buckets(): Insides['buckets'] {
    const table = this.plugins.find(Kademlia)?.table;
    if (!table) return [];
    const heights = new Set(table.entries().map(({ id }) => table.heightOf(id)));
    return [...heights]
      .sort((a, b) => b - a)
      .map((height) => ({ height, ids: table.bucket(height).map(({ id }) => id) }));
  }

  private reportLink(peer: Peer): void {
    if (this.dialed.has(peer)) this.report({ type: 'link', peer: peer.id, held: peer.held });
  }

  /** A simulated node that has crashed still winds down, and its successor may be running by then. */
  private report(report: Report): void {
    if (!this.node.signal.aborted) this.options.report(report);
  }
}
