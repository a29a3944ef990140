import { RLP } from '@ethereumjs/rlp';
import { secp256k1 } from '@noble/curves/secp256k1.js';
import { keccak_256 } from '@noble/hashes/sha3.js';
import { Clock, configure, type DatagramSocket, Datagrams, inject, type LocalNode } from 'peerbus';
import { Discv4, type Discv4Options } from 'peerbus/discv4';
import { Peering } from 'peerbus/peering';
import { formatEnode, parseEnode } from 'peerbus/rlpx';
import { type SimNodeOptions, type Simulation, simulate } from 'peerbus/sim';
import { expect } from 'vitest';
import { signRecord } from '../../plugins/discv4/enr.js';
import { ipToBytes } from '../../plugins/discv4/ip.js';
import { type Body, decodePacket, encodePacket } from '../../plugins/discv4/packets.js';
import { fromHex, toHex } from '../support/vectors.js';

export const disc = (node: LocalNode) => node.get(Discv4);
export const enodeOf = (node: LocalNode) => disc(node).record.enode as string;
export const idOf = (node: LocalNode) => disc(node).record.id;
export const idsIn = (enodes: readonly string[]) => enodes.map((enode) => parseEnode(enode).id);

/** A node's position, worked out apart from the plugin. */
export const positionOf = (id: string) => BigInt(`0x${toHex(keccak_256(fromHex(id)))}`);

export function signerOf(key: number | Uint8Array) {
  const secret = typeof key === 'number' ? fromHex(key.toString(16).padStart(64, '0')) : key;
  const publicKey = secp256k1.getPublicKey(secret, false).subarray(1);
  const sign = (hash: Uint8Array) => {
    const signed = secp256k1.sign(hash, secret, { prehash: false, format: 'recovered' });
    return Uint8Array.of(...signed.subarray(1), signed[0]);
  };
  return { id: toHex(publicKey), publicKey, compressed: secp256k1.getPublicKey(secret), sign };
}

export function recordOf(key: number, entries: Record<string, Parameters<typeof RLP.encode>[0]> = {}, seq = 1n) {
  return signRecord(
    signerOf(key),
    seq,
    Object.entries(entries).map(([name, value]) => [name, RLP.encode(value)] as const),
  );
}

/** A logger that keeps warnings and errors. */
export function keeping(lines: string[]) {
  const keep = (...args: unknown[]) => void lines.push(String(args.at(-1)));
  const logger = { debug() {}, info() {}, warn: keep, error: keep, child: () => logger };
  return logger;
}

/** Runs `body` in the simulator. No node may log a warning or an error, unless it has a logger of its own. */
export async function inSim(body: (sim: Simulation) => Promise<unknown>) {
  const complaints: string[] = [];
  await simulate({ seed: 1, latency: [10, 60], defaults: { logger: keeping(complaints) } }, body);
  expect(complaints).toEqual([]);
}

/** A node that discovers, and that dials `target` peers. */
export function add(
  sim: Simulation,
  options: Discv4Options = {},
  { target = 0, ...more }: SimNodeOptions & { target?: number } = {},
) {
  const plugins = [configure(Discv4, options), configure(Peering, { target }), ...(more.plugins ?? [])];
  return sim.add({ listen: 'enode://0.0.0.0:30303', ...more, plugins });
}

class Port {
  readonly datagrams = inject(Datagrams);
  readonly clock = inject(Clock);
}

type Unstamped<B> = B extends Body ? Omit<B, 'expires'> & { expires?: number } : never;

/** A simulated UDP port that sends what the test tells it to, and keeps what it gets. */
export async function scripted(sim: Simulation, key: number, more: SimNodeOptions = {}) {
  const node = await sim.add({ ...more, plugins: [Port] });
  const { datagrams, clock } = node.get(Port);
  const got: (Body & { hash: Uint8Array; size: number })[] = [];
  const socket: DatagramSocket = await datagrams.bind({ host: '0.0.0.0', port: 30303 }, (bytes, from) => {
    const packet = { ...(decodePacket(bytes) as Body), hash: bytes.slice(0, 32), size: bytes.length };
    got.push(packet);
    const reply = script.reply(packet);
    if (reply) socket.send(script.packet(reply), from);
  });
  const signer = signerOf(key);
  const place = { ip: ipToBytes(socket.local.host), udp: 30303, tcp: 30303 };
  const script = {
    node,
    id: signer.id,
    enode: formatEnode({ id: signer.id, host: socket.local.host, port: 30303 }),
    got,
    place,
    ping: { type: 'ping', version: Uint8Array.of(4), from: place, to: place } as const,
    pong: (answers: Uint8Array) => ({ type: 'pong', to: place, answers }) as const,
    reply: (_: (typeof got)[number]): Unstamped<Body> | undefined => undefined,
    packet: (body: Unstamped<Body>, by = signer) =>
      encodePacket({ expires: Math.floor(clock.wall() / 1000) + 20, ...body } as Body, by),
    send(to: LocalNode, what: Unstamped<Body> | Uint8Array) {
      const { host, udpPort: port } = parseEnode(enodeOf(to));
      socket.send(what instanceof Uint8Array ? what : script.packet(what), { host, port });
    },
    /** The types of the packets that a packet brings within half a second. */
    async provoke(to: LocalNode, what: Unstamped<Body> | Uint8Array) {
      got.length = 0;
      script.send(to, what);
      await sim.sleep(500);
      return got.map(({ type }) => type).sort();
    },
    /** Pings a node and answers it from now on, which proves this endpoint. */
    bond(to: LocalNode) {
      script.reply = ({ type, hash }) => {
        if (type === 'findNode') return { type: 'neighbours', nodes: [] };
        return type === 'ping' ? script.pong(hash) : undefined;
      };
      return script.provoke(to, script.ping);
    },
  };
  return script;
}

/** Each ping costs real processor time, so tests that wait long ping seldom. */
export const QUIET = { pingInterval: 3_600_000 };
