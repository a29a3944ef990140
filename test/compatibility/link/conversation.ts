/** What two applications say over the recorded link. Each takes one turn, so both roles send and receive all of it. */

import {
  binary,
  bytes,
  json,
  type LocalNode,
  message,
  msgpack,
  type Peer,
  plugin,
  protobuf,
  ReplyError,
  request,
  stream,
  text,
} from 'peerbus';
import type { Simulation } from 'peerbus/sim';
import protobufjs from 'protobufjs';
import { toHex, utf8 } from '../sets.js';
import { readAll, writeAll } from '../streams.js';
import { ALICE, BOB, fixNoiseKeys, NETWORK } from '../test-keys.js';

export type Role = 'dialer' | 'listener';
export const KEYS = { dialer: ALICE, listener: BOB };

const Point = protobufjs.parse('syntax = "proto3"; message P { sint32 x = 1; string tag = 2; }').root.lookupType('P');
const unsigned = { a: 'u8', b: 'u16', c: 'u32', d: 'u64' } as const;
const signed = { a: 'i8', b: 'i16', c: 'i32', d: 'i64' } as const;
const PACKED = binary({
  unsigned,
  signed,
  f: 'f32',
  g: 'f64',
  yes: 'bool',
  name: 'string',
  raw: 'bytes',
  list: ['u8'],
});
/** Its layout is too long to be its name, so a hash is. */
const WIDE = binary({ ['x'.repeat(130)]: 'u8', ['y'.repeat(130)]: 'u8' });
const LONG = 'All work and no play. '.repeat(200);

/** Each type, and the values that are sent of it. */
export const MESSAGES = [
  [message('high', text(), { priority: 'high' }), ['first', 'déjà vu 🚌', '']],
  [message('low', text(), { priority: 'low', compress: true }), [LONG, 'too short to shrink']],
  [message(1001, bytes()), [Uint8Array.of(0, 1, 255), new Uint8Array(300).fill(7)]],
  [message('json', json()), [{ list: [1, 2.5, null], text: 'a"b' }]],
  [message('protobuf', protobuf(Point)), [{ x: -3, tag: 'p' }]],
  [
    message('msgpack', msgpack()),
    [
      { plain: [1, -200, 2 ** 40, 0.5, true, null, 'text'], bytes: Uint8Array.of(1, 2), date: new Date(1234567) },
      [new Map([[1, 'one']]), new Set(['a']), -(2n ** 70n), undefined, -0, Float32Array.of(1.5), 'lone \ud800'],
    ],
  ],
  [
    message('binary', PACKED),
    [
      {
        unsigned: { a: 1, b: 258, c: 70_000, d: 2n ** 63n },
        signed: { a: -1, b: -258, c: -70_000, d: -5n },
        f: 1.5,
        g: 0.1,
        yes: true,
        name: 'é',
        raw: Uint8Array.of(9),
        list: [1, 2],
      },
    ],
  ],
  [message('wide', WIDE), [{ ['x'.repeat(130)]: 1, ['y'.repeat(130)]: 2 }]],
] as const;

const Sum = request('sum', json<number[]>(), text());
const Urgent = request('urgent', msgpack(), msgpack(), { priority: 'high' });
const Repeat = request('repeat', text(), text(), { compress: true });
const Fail = request('fail');
const Unheard = request('unheard');
const Wait = request('wait');
const Waiting = message('waiting');
const Shout = stream('shout', text());
const YourTurn = message('your-turn');

/** What each end learns in its own turn. */
export const ANSWERS = {
  sum: '6',
  urgent: { echo: 'now' },
  repeat: LONG + LONG,
  fail: ['REMOTE_ERROR', true, { left: 0 }],
  unheard: 'NO_HANDLER',
  wait: 'ABORTED',
  shout: 'greeting: ONE TWO',
};

@plugin({ name: 'talker', version: [1, 3] })
class Talker {}

export async function addTalker(sim: Simulation, role: Role, listen: string, transport: object): Promise<LocalNode> {
  const options = { key: KEYS[role].key, network: NETWORK, client: `the ${role}`, logger: false };
  const node = await sim.add({ ...options, listen, plugins: [Talker, transport] });
  fixNoiseKeys(node, KEYS[role]);
  return node;
}

/** Plays one role, from the dial to the drain, and resolves to all that the application saw. */
export async function converse(node: LocalNode, role: Role, address: string) {
  const heard = listen(node);
  const myTurn = new Promise<Peer>((resolve) => node.on(YourTurn, (_, { peer }) => resolve(peer)));
  const peer = role === 'dialer' ? await node.connect(address) : await myTurn;
  const { id, client } = peer;
  const other = { id, client, version: peer.version(Talker), exported: toHex(peer.exportKey('test', 16)) };
  const answers = await speak(peer);
  await myTurn;
  if (role === 'dialer') await peer.disconnect({ code: 'ALL_SAID', message: 'Goodbye.' });
  const { code, message, remote, drained } = await peer.closed;
  return { other, ...heard, answers, end: { code, message, remote, drained } };
}

function listen(node: LocalNode) {
  const heard = { messages: MESSAGES.map(() => []), cancelled: [], errors: [] };
  node.events.on('error', ({ code }) => heard.errors.push(code));
  for (const [index, [type]] of MESSAGES.entries()) node.on(type, (value) => heard.messages[index].push(value));
  node.on(Sum, (numbers) => String(numbers.reduce((a, b) => a + b)));
  node.on(Urgent, (echo) => ({ echo }));
  node.on(Repeat, (line) => line + line);
  node.on(Fail, () => Promise.reject(new ReplyError('Out of stock', { left: 0 })));
  node.on(Wait, async (value, { peer, signal }) => {
    await peer.send(Waiting, null);
    await new Promise((resolve) => signal.addEventListener('abort', resolve));
    if (peer.connected) heard.cancelled.push(value);
  });
  node.on(Shout, async ({ value, readable, writable }) => {
    const said = String(await readAll(readable));
    await writeAll(writable, utf8(`${value}: ${said.toUpperCase()}`));
  });
  return heard;
}

async function speak(peer: Peer) {
  for (const [type, values] of MESSAGES) for (const value of values) await peer.send(type, value);
  const answers = {
    sum: await peer.request(Sum, [1, 2, 3]),
    urgent: await peer.request(Urgent, 'now'),
    repeat: await peer.request(Repeat, LONG),
    fail: await peer.request(Fail, null).catch(({ code, message, data }) => [code, /Out of stock/.test(message), data]),
    unheard: await peer.request(Unheard, null).catch(({ code }) => code),
    wait: await giveUp(peer),
    shout: await shout(peer),
  };
  await peer.send(YourTurn, null);
  return answers;
}

function giveUp(peer: Peer) {
  const patience = new AbortController();
  const abort = () => patience.abort();
  peer.next(Waiting).then(abort, abort);
  return peer.request(Wait, 'for ever', { signal: patience.signal }).catch(({ code }) => code);
}

async function shout(peer: Peer) {
  const { readable, writable } = await peer.open(Shout, 'greeting');
  await writeAll(writable, utf8('one '), utf8('two'));
  return (await readAll(readable)).toString();
}
