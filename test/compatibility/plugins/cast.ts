/** The nodes and types of the plugins' recording. Alice is the one whose messages are kept. */

import { bytes, configure, message, request, Seams, text } from 'peerbus';
import { Blobs } from 'peerbus/blobs';
import { Broadcast } from 'peerbus/broadcast';
import { Dialogues, dialogue } from 'peerbus/dialogue';
import { Discovery } from 'peerbus/discovery';
import { EthIdentity } from 'peerbus/eth-identity';
import { Groups } from 'peerbus/groups';
import { Nat } from 'peerbus/nat';
import { price, Quota } from 'peerbus/quota';
import { RelayServer } from 'peerbus/relay';
import { Reliable } from 'peerbus/reliable';
import { Udp } from 'peerbus/udp';
import { readAll } from '../streams.js';
import { ALICE, BOB, NETWORK, testKey } from '../test-keys.js';

export const PLACES = {
  alice: { key: ALICE.key, ip: '11.0.1.1', listen: 'sim://0.0.0.0:7001' },
  bob: { key: BOB.key, ip: '11.0.2.1', listen: 'sim://0.0.0.0:7002' },
};
export const SIMULATION = { seed: 1, secure: true, latency: 5, defaults: { network: NETWORK, logger: false } };

export const Note = message('note', text(), { gossip: true });
export const Vote = request('vote', text(), text());
export const Position = message('position', bytes(), { datagram: true });
export const Frame = message('frame', text(), { datagram: true, compress: true });
/** It needs several datagrams. */
export const LARGE = Uint8Array.from({ length: 2600 }, (_, index) => index % 251);
export const BLOB = 'a small blob';

export const Deposit = dialogue('deposit', {
  roles: ['owner', 'keeper'],
  start: 'open',
  states: { open: { timeout: 60_000 }, stored: {}, done: {} },
  steps: {
    file: { by: 'owner', from: 'open', to: 'stored', type: message('deposit/name', text()), body: true },
    receipt: { by: 'keeper', from: 'stored', to: 'done', receipt: true },
  },
});

/** The keeper's. Alice's steps and her signature depend on it. */
export const NONCE = testKey(0x11);

/** The keeper's side of a deposit. */
export async function keepDeposit(deposit) {
  const { value, body } = await deposit.receive('file');
  const text = String(await readAll(body));
  return { value, text, receipt: await deposit.sign('receipt') };
}

export const UDP_PORT = 7100;
export const udp = configure(Udp, { listen: `0.0.0.0:${UDP_PORT}` });
export const nat = configure(Nat, { mapping: false });

/** Every bundled plugin that has messages of its own on our link. */
export function everyPlugin(ethKey: Uint8Array, seeds: readonly string[] = []) {
  const quota = configure(Quota, { buffer: 100, recharge: 50, prices: [price(Vote, { base: 10 })] });
  const identity = configure(EthIdentity, { key: ethKey });
  const discovery = configure(Discovery, { seeds });
  return [Blobs, Broadcast, Dialogues, discovery, identity, Groups, nat, quota, RelayServer, Reliable, udp];
}

/** The type under which a node reads such a message. */
export function typeFor(node, name: string, kind: string) {
  const type = node.get(Seams).typeOf(name);
  return kind === 'reply' ? type.reply : type;
}

/** A decoded value as JSON, with its bytes in hex. */
export function plain(value: unknown) {
  const replace = function (key, given) {
    if (this[key] instanceof Uint8Array) return Buffer.from(this[key]).toString('hex');
    return typeof given === 'bigint' || given?.toNumber ? String(given) : given;
  };
  return JSON.parse(JSON.stringify(value, replace));
}
