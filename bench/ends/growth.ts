// Both ends of one kind of work in one process, which gives the processor time that a unit of it takes.
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { bytes, configure, createNode, inject, LocalNode, type MessageType, message, type NodeOptions } from 'peerbus';
import { Kademlia } from 'peerbus/kademlia';
import { Tally } from './tally.js';

/** Does some of the work, and says how many units that was. */
type Batch = () => Promise<number>;

const SMALL = randomBytes(64);
const MESSAGES_A_BATCH = 20_000;
const BYTES_A_BATCH = 20 * 2 ** 20;
const Data = message('data', bytes());
const tally = new Tally();
const count = (): void => tally.add(1);
let batch: Batch;

const listener = (options?: NodeOptions): Promise<LocalNode> => createNode({ listen: 'tcp://127.0.0.1:0', ...options });
const typesOf = (length: number): MessageType<Uint8Array>[] =>
  Array.from({ length }, (_, index) => message(`data/${index}`, bytes()));

/** Sends `total` messages, of each type in turn. */
async function sending(to: LocalNode, types: MessageType<Uint8Array>[], value: Buffer, total: number): Promise<Batch> {
  const peer = await (await createNode()).connect(to.addresses);
  return async () => {
    for (let sent = 0; sent < total; sent++) await peer.send(types[sent % types.length] ?? Data, value);
    await tally.reach(total);
    return total;
  };
}

async function hubOf(peers: number): Promise<LocalNode> {
  const hub = await listener({ limits: { maxPeers: peers + 1 } });
  while (hub.peers.size < peers) {
    const node = await createNode();
    node.on(Data, count);
    await node.connect(hub.addresses);
  }
  return hub;
}

const KINDS = {
  async deliveries(peers: number): Promise<Batch> {
    const hub = await hubOf(peers);
    const broadcasts = 100;
    return async () => {
      for (let sent = 0; sent < broadcasts; sent++) await hub.broadcast(Data, SMALL);
      await tally.reach(broadcasts * peers);
      return broadcasts * peers;
    };
  },

  async dials(peers: number): Promise<Batch> {
    const [hub, other] = [await hubOf(peers), await listener()];
    return async () => {
      await (await hub.connect(other.addresses)).disconnect();
      return 1;
    };
  },

  async types(length: number): Promise<Batch> {
    const [node, types] = [await listener(), typesOf(length)];
    for (const type of types) node.on(type, count);
    return sending(node, types, SMALL, MESSAGES_A_BATCH);
  },

  async plugins(length: number): Promise<Batch> {
    const types = typesOf(length);
    const pluginFor = (type: MessageType<Uint8Array>) =>
      class {
        readonly stop = inject(LocalNode).on(type, count);
        peerConnect(): void {}
      };
    return sending(await listener({ plugins: types.map(pluginFor) }), types.slice(0, 2), SMALL, MESSAGES_A_BATCH);
  },

  async megabytes(size: number): Promise<Batch> {
    const node = await listener();
    node.on(Data, count);
    const send = await sending(node, [Data], randomBytes(size), Math.round(BYTES_A_BATCH / size));
    return async () => ((await send()) * size) / 1e6;
  },

  async records(held: number): Promise<Batch> {
    const dataDir = mkdtempSync(join(tmpdir(), 'peerbus-growth-'));
    process.once('exit', () => rmSync(dataDir, { recursive: true, force: true }));
    const plugins = [configure(Kademlia, { storeQuota: 2 ** 30, peerQuota: 2 ** 30 })];
    const kademlia = (await listener({ dataDir, plugins })).get(Kademlia);
    let turn = 0;
    const replace = async (): Promise<number> => {
      const key = String(turn++ % held);
      await kademlia.put(key, SMALL);
      if (!(await kademlia.get(key))) throw new Error('A stored value was lost.');
      return 1;
    };
    while (turn < held) await replace();
    return replace;
  },
};

/** What can grow. */
export type Kind = keyof typeof KINDS;

/** Comes before `cost`. */
export async function start(kind: Kind, scale: number): Promise<void> {
  batch = await KINDS[kind](scale);
}

/** Microseconds of processor time for each unit. */
export async function cost(duration: number): Promise<number> {
  const before = process.cpuUsage();
  let units = 0;
  for (const end = performance.now() + duration; performance.now() < end; ) units += await batch();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / units;
}
