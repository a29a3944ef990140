import { once } from 'node:events';
import { connect } from 'node:net';
import { inject, type LocalNode, message, type NodeOptions, type Peer, plugin, request, systemServices } from 'peerbus';
import { type Capability, parseEnode, Rlpx, rlp } from 'peerbus/rlpx';
import { StreamPipe } from 'peerbus/tcp';
import { onTestFinished } from 'vitest';
import { encodeHello } from '../../plugins/rlpx/base-protocol.js';
import { bodySize, FrameOpener, FrameSealer, HEAD_SIZE } from '../../plugins/rlpx/frames.js';
import { initiate } from '../../plugins/rlpx/handshake.js';
import { KeyPair } from '../../plugins/rlpx/secp256k1.js';
import { fromHex, toHex } from '../support/vectors.js';
import type { World } from '../support/world.js';

export const Count = message('demo/count', rlp(rlp.uint));
export const Blob = message('demo/blob', rlp(rlp.bytes), { maxSize: 1 << 20 });
export const Echo = request('demo/echo', rlp(rlp.bytes), rlp(rlp.bytes), { maxSize: 1000 });
export const Sum = request('demo/sum', rlp(rlp.list(rlp.uint)), rlp(rlp.uint));

/** A plugin that offers these versions of one capability. */
export function offering(...capabilities: Capability[]) {
  class Offer {
    constructor() {
      for (const capability of capabilities) inject(Rlpx).addCapability(capability);
    }
  }
  plugin({ name: capabilities[0].name, version: capabilities.map(({ version }) => version) })(Offer);
  return Offer;
}

export const Demo = offering({
  name: 'demo',
  version: 1,
  length: 8,
  messages: { 0: Count, 1: Blob, 2: Echo, 3: Echo.reply, 4: Sum, 5: Sum.reply },
});

export const LISTEN = 'enode://127.0.0.1:0';
export const idOf = (node: LocalNode) => node.get(Rlpx).id;
export const enodeOf = (node: LocalNode) => node.get(Rlpx).enode as string;

export function addNode(world: World, { plugins = [], ...options }: NodeOptions = {}) {
  return world.add({ listen: LISTEN, ...options, plugins: [Demo, ...plugins] });
}

/** Two nodes linked by RLPx: `a` dialed `b`. */
export async function linked(world: World, optionsOfA?: NodeOptions, optionsOfB?: NodeOptions) {
  const a = await addNode(world, optionsOfA);
  const b = await addNode(world, optionsOfB);
  const toB = await a.connect(enodeOf(b));
  await world.until(() => b.peers.has(idOf(a)));
  return { a, b, toB, toA: b.peers.get(idOf(a)) as Peer };
}

/** A dialer that has done the handshake, and sends whatever frames the test likes. */
export async function rawPeer(node: LocalNode) {
  const { id, host, port } = parseEnode(enodeOf(node));
  const { random } = systemServices();
  const socket = connect({ host, port, noDelay: true });
  onTestFinished(() => void socket.destroy());
  const pipe = new StreamPipe(socket, `tcp://${host}:${port}`);
  await once(socket, 'connect');
  const key = KeyPair.generate(random);
  const secrets = await initiate(pipe, key, fromHex(id), random);
  const [sealer, opener] = [new FrameSealer(secrets), new FrameOpener(secrets)];
  const seal = (id: number, payload: Uint8Array) => sealer.seal([{ id, payload }]);
  const raw = {
    id: toHex(key.publicKey),
    socket,
    seal,
    hello: encodeHello('raw', [{ name: 'demo', version: 1 }], key.publicKey),
    send: (id: number, payload: Uint8Array) => void socket.write(seal(id, payload)),
    /** The payload of the next frame with this id. */
    async next(id: number): Promise<Uint8Array> {
      const size = opener.head(await pipe.read(HEAD_SIZE), 1 << 24);
      const frame = opener.body(await pipe.read(bodySize(size)), size);
      return frame.id === id ? frame.payload : raw.next(id);
    },
    /** Sends `Hello`, and resolves to the `Peer` that the node makes of it. */
    greet(hello?: Uint8Array): Promise<Peer> {
      raw.send(0, hello ?? raw.hello);
      return new Promise((resolve) => node.events.on('peerConnect', resolve));
    },
  };
  return raw;
}
