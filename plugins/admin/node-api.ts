import {
  Clock,
  type Context,
  inject,
  LocalNode,
  Logger,
  type OptionRule,
  type Peer,
  PeerbusError,
  Plugins,
  parseId,
  printable,
  rules,
  Seams,
  type TypeName,
} from '../../src/core.js';
import { Broadcast } from '../broadcast/index.js';
import { type Call, RpcRegistry } from '../rpc/index.js';
import { reasonOf } from './failures.js';
import { Installed } from './installed.js';
import { toJson } from './json.js';
import { NamedTypes } from './named-types.js';

type Emit = (event: unknown) => void;

const PEER_FIELDS = [
  'id',
  'address',
  'addresses',
  'client',
  'direction',
  'held',
  'rtt',
  'features',
  'stats',
] as const satisfies (keyof Peer)[];

/** What the parameter `type` accepts. */
export const TYPE: OptionRule = {
  expected: 'the name or opcode of a type',
  test: (value) => rules.string.test(value) || typeof value === 'number',
};

/** The namespace `node`, which needs no other plugin. */
export class NodeApi {
  private readonly node = inject(LocalNode);
  private readonly log = inject(Logger);
  private readonly registry = inject(RpcRegistry);
  private readonly installed = new Installed();
  private readonly types = new NamedTypes(inject(Seams));
  /** Those who have subscribed to `node.messages`. */
  private readonly readers = new Set<{ name: TypeName; channel: string | undefined; emit: Emit }>();

  constructor() {
    const { node, registry } = this;
    const clock = inject(Clock);
    const plugins = inject(Plugins);
    const startedAt = clock.now();

    for (const field of ['id', 'network', 'client', 'addresses'] as const)
      registry.addNodeInfo(field, () => node[field]);
    registry.addNodeInfo('peers', () => node.peers.size);
    registry.addNodeInfo('uptime', () => Math.round(clock.now() - startedAt));
    registry.addNodeInfo('plugins', () => plugins.list().map(({ label }) => label));
    for (const field of PEER_FIELDS) registry.addPeerInfo(field, (peer) => peer[field]);

    const address = { params: { address: rules.strings } };
    registry.addMethod('node.info', () => this.describe(registry.entries.nodeFields, undefined), { params: [] });
    registry.addMethod('node.peers', () => this.peers(), { params: [] });
    registry.addMethod('node.ping', this.ping.bind(this), address);
    registry.addMethod('node.connect', this.connect.bind(this), address);
    registry.addMethod('node.disconnect', this.disconnect.bind(this), { params: { id: rules.string } });

    registry.addSubscription('node.peerEvents', this.peerEvents.bind(this), { params: [] });
    registry.addSubscription('node.messageEvents', this.messageEvents.bind(this), { params: { 'type?': TYPE } });
    registry.addSubscription('node.messages', this.messages.bind(this), {
      params: { type: TYPE, 'channel?': rules.string },
    });

    registry.addRoute('GET /health', () => this.health(), { namespace: 'rpc', public: true });
    registry.addRoute('GET /peers', () => this.peers(), { namespace: 'node' });
  }

  /** Shows a valid message to its readers. A handler would make its type known here, and change what is forwarded. */
  receive(ctx: Context): void {
    if (this.readers.size === 0 || ctx.kind !== 'message') return;
    const { name, origin, channel, codec, peer } = ctx;
    for (const reader of this.readers) {
      if (reader.name !== name || (reader.channel !== undefined && reader.channel !== channel)) continue;
      const read = this.types.read(ctx);
      if (read) reader.emit({ type: name, origin, from: peer.id, channel, codec, ...read });
    }
  }

  private health(): object {
    this.node.signal.throwIfAborted();
    return { status: 'ok' };
  }

  private peers(): Promise<object[]> {
    return Promise.all([...this.node.peers.values()].map((peer) => this.describePeer(peer)));
  }

  private async ping(address: string | string[], { signal }: Call): Promise<object> {
    const peer = await this.node.connect(address, { transient: true, signal });
    return { id: peer.id, address: peer.address, client: peer.client, rtt: await peer.ping({ signal }) };
  }

  private async connect(address: string | string[], { signal }: Call): Promise<object> {
    return this.describePeer(await this.node.connect(address, { signal }));
  }

  private async disconnect(given: string): Promise<boolean> {
    const id = parseId(given);
    const peer = this.node.peers.get(id ?? given);
    if (!peer && !id) throw new PeerbusError('BAD_PARAMS', `'${printable(given)}' is not the id of a node.`);
    await peer?.disconnect('The operator ended the link.');
    return peer !== undefined;
  }

  private peerEvents(emit: Emit): () => void {
    const { events } = this.node;
    const about = ({ id, address, direction, client }: Peer): object => ({ id, address, direction, client });
    const stopConnects = events.on('peerConnect', (peer) => emit({ event: 'connect', ...about(peer) }));
    const stopEnds = events.on('peerDisconnect', (peer, reason) =>
      emit({ event: 'disconnect', ...about(peer), reason }),
    );
    return () => {
      stopConnects();
      stopEnds();
    };
  }

  private messageEvents(emit: Emit, type: TypeName | undefined): () => void {
    const wanted = type === undefined ? undefined : this.types.nameOf(type);
    return this.node.events.on('message', ({ peer, direction, name, kind, bytes }) => {
      if ((wanted ?? name) === name) emit({ peer: peer.id, direction, type: name, kind, size: bytes.length });
    });
  }

  private messages(emit: Emit, type: TypeName, channel: string | undefined): () => void {
    const reader = { name: this.types.nameOf(type), channel, emit };
    const leave = channel === undefined ? undefined : this.installed.need(Broadcast).subscribe(channel);
    this.readers.add(reader);
    return () => {
      this.readers.delete(reader);
      leave?.();
    };
  }

  private describePeer(peer: Peer): Promise<object> {
    return this.describe(this.registry.entries.peerFields, peer);
  }

  /** One plugin's failure must not hide all else from an operator, so it costs only its field. */
  private async describe<T>(fields: ReadonlyMap<string, (subject: T) => unknown>, subject: T): Promise<object> {
    const pairs = [...fields].map(async ([field, read]) => {
      try {
        return [field, toJson(await read(subject))];
      } catch (thrown) {
        this.log.error({ field }, `The info field '${field}' failed: ${reasonOf(thrown)}`);
        return [field, null];
      }
    });
    return Object.fromEntries(await Promise.all(pairs));
  }
}
