import { once } from 'node:events';
import { connect } from 'node:net';
import { RLP } from '@ethereumjs/rlp';
import type { LocalNode } from 'peerbus';
import { parseEnode } from 'peerbus/rlpx';
import { expect, test } from 'vitest';
import { compress, inflate } from '../../plugins/rlpx/snappy.js';
import { fromHex, toHex } from '../support/vectors.js';
import { onTcp, range, type World } from '../support/world.js';
import { addNode, Blob, Count, Echo, enodeOf, rawPeer, Sum } from './nodes.js';

const [COUNT, BLOB, ECHO, ECHOED, , SUMMED] = range(6).map((code) => 0x10 + code);
const packed = (hex: string) => compress(fromHex(hex));
const unpacked = (payload: Uint8Array) => toHex(inflate(payload, 2000));

/** Runs `body` against a node that handles every type, and checks that the node still serves afterwards. */
function against(body: (node: LocalNode, world: World) => Promise<void>) {
  return onTcp(async (world) => {
    const node = await addNode(world);
    for (const type of [Count, Blob]) node.on(type, () => {});
    node.on(Echo, (bytes) => bytes);
    await body(node, world);
    const raw = await rawPeer(node);
    await raw.greet();
    raw.send(ECHO, packed('c20107'));
    expect(unpacked(await raw.next(ECHOED))).toBe('c20107');
    // A raw peer answers no ping, so a close would wait for it.
    for (const peer of node.peers.values()) peer.abort();
  });
}

test('a Disconnect is read as a list, a bare byte or nothing, compressed or not, and in place of Hello', () =>
  against(async (node) => {
    const forms = { c104: 'TOO_MANY_PEERS', '04': 'TOO_MANY_PEERS', '01': 'CONNECTION_LOST', c2c104: 'TOO_MANY_PEERS' };
    const empty = ['', 'c0', '80', '00', 'c180', 'c163'].map((hex) => [hex, 'DISCONNECTED']);
    for (const [hex, code] of [...Object.entries(forms), ...empty]) {
      for (const payload of [fromHex(hex), packed(hex)]) {
        const raw = await rawPeer(node);
        const peer = await raw.greet();
        raw.send(1, payload);
        expect([hex, await peer.closed]).toMatchObject([hex, { code, remote: true }]);
      }
    }
    const raw = await rawPeer(node);
    raw.send(1, fromHex('c104'));
    await once(raw.socket, 'close');
    expect(node.peers.size).toBe(0);
  }));

test.each([
  ['DISCONNECTED', '80'],
  ['CONNECTION_LOST', '01'],
  ['PROTOCOL_ERROR', '02'],
  ['USELESS_PEER', '03'],
  ['TOO_MANY_PEERS', '04'],
  ['DUPLICATE', '05'],
  ['INCOMPATIBLE_VERSION', '06'],
  ['INVALID_IDENTITY', '07'],
  ['NODE_CLOSED', '08'],
  ['UNEXPECTED_IDENTITY', '09'],
  ['SELF_CONNECTION', '0a'],
  ['TIMEOUT', '0b'],
  ['SUBPROTOCOL_ERROR', '10'],
])('%s is the reason %s, both ways', (code, hex) =>
  onTcp(async (world) => {
    const node = await addNode(world);
    const told = await rawPeer(node);
    (await told.greet()).disconnect({ code, message: '' });
    expect(unpacked(await told.next(1))).toBe(`c1${hex}`);
    const teller = await rawPeer(node);
    const peer = await teller.greet();
    teller.send(1, packed(`c1${hex}`));
    expect(await peer.closed).toMatchObject({ code, remote: true });
  }),
);

test.each([
  ['truncated RLP', BLOB, packed('85aabb'), 'will not decode'],
  ['RLP of another shape', COUNT, packed('c0'), 'will not decode'],
  ['a truncated request', ECHO, packed('c501'), 'cut short'],
  ['a request with a malformed value', ECHO, packed('c3018105'), 'will not decode'],
  ['a request with no id', ECHO, packed('c0'), 'missing'],
  ['a request id of nine bytes', ECHO, packed(`cb89${'01'.repeat(9)}07`), 'more than 64 bits'],
  ['a malformed reply', ECHOED, packed('07'), 'expected a list'],
  ['bytes that are not snappy', COUNT, fromHex('05fcfaffffff00'), 'not valid snappy'],
  ['snappy that would inflate past the limit', BLOB, fromHex('ffffff7f00aa'), 'over the limit of 1048576'],
  ['a request just over its limit', ECHO, compress(RLP.encode([1, new Uint8Array(998)])), 'over the limit of 1000'],
  ['an id past the last block', 0x18, packed('c0'), 'no shared capability'],
  ['a second Hello', 0, packed('c0'), 'second Hello'],
])('a peer that sends %s is dropped', (_, id, payload, problem) =>
  against(async (node) => {
    const raw = await rawPeer(node);
    const peer = await raw.greet();
    raw.send(id, payload);
    expect(await peer.closed).toMatchObject({ code: 'PROTOCOL_ERROR', message: expect.stringContaining(problem) });
    expect(unpacked(await raw.next(1))).toBe('c102');
  }),
);

test('a wrong MAC, an oversized frame or a reset in mid-frame ends that link alone', () =>
  against(async (node) => {
    const spoilers = {
      'wrong MAC': (raw) => raw.socket.write(raw.seal(COUNT, packed('01')).fill(0, 40, 44)),
      'over the limit': (raw) => raw.socket.write(raw.seal(BLOB, new Uint8Array(5_000_000)).subarray(0, 32)),
      'lost|hung up': (raw) =>
        raw.socket.write(raw.seal(2, packed('c0')).subarray(0, 40), () => raw.socket.resetAndDestroy()),
    };
    for (const [problem, spoil] of Object.entries(spoilers)) {
      const raw = await rawPeer(node);
      const peer = await raw.greet();
      spoil(raw);
      expect((await peer.closed).message).toMatch(new RegExp(problem));
    }
  }));

test('a bad Hello makes no peer', () =>
  against(async (node) => {
    const hello = (key: Uint8Array) => RLP.encode([5, 'raw', [['demo', 1]], 0, key]);
    for (const [key, reason] of [
      [new Uint8Array(64).fill(1), 'c109'],
      [new Uint8Array(64), 'c107'],
    ] as const) {
      const raw = await rawPeer(node);
      raw.send(0, hello(key));
      expect(unpacked(await raw.next(1))).toBe(reason);
    }
    for (const [id, payload] of [
      [0, fromHex('c505')],
      [0, hello(new Uint8Array(3000))],
      [2, fromHex('c0')],
    ] as const) {
      const raw = await rawPeer(node);
      raw.send(id, payload);
      await expect(raw.next(1)).rejects.toMatchObject({ code: 'PEER_CLOSED' });
    }
    expect(node.peers.size).toBe(0);
  }));

test('what is not RLPx, or says nothing, is hung up on', () =>
  onTcp(async (world) => {
    const codes: unknown[] = [];
    for (const bytes of [Buffer.from('GET / HTTP/1.1\r\n\r\n'), Buffer.alloc(259, 1), Buffer.alloc(0)]) {
      const node = await addNode(world, { limits: { handshakeTimeout: bytes.length > 0 ? 50_000 : 50 } });
      node.events.on('handshake', ({ error }) => codes.push(error?.code));
      const socket = connect(parseEnode(enodeOf(node))).on('error', () => {});
      socket.write(bytes);
      await new Promise((resolve) => socket.on('close', resolve));
    }
    expect(codes).toEqual(['HANDSHAKE_FAILED', 'HANDSHAKE_FAILED', 'TIMEOUT']);
  }));

test('a version 4 peer gets no snappy, bytes may come one at a time, and an id of 64 bits comes back', () =>
  against(async (node, world) => {
    const raw = await rawPeer(node);
    const peer = await raw.greet(RLP.encode([4, 'old\x1b[2J', [['demo', 1]], 30303, fromHex(raw.id)]));
    expect(peer.client).toBe('old\\u{1b}[2J');
    const request = `ca88${'ff'.repeat(8)}07`;
    // The first two have ids that nothing is assigned to.
    for (const byte of Buffer.concat([0x0f, 0x17, ECHO].map((id) => raw.seal(id, fromHex(request))))) {
      raw.socket.write(Uint8Array.of(byte));
      await world.sleep(0);
    }
    expect(toHex(await raw.next(ECHOED))).toBe(request);
  }));

test('a reply counts only under its own id and its own code', () =>
  against(async (node) => {
    const raw = await rawPeer(node);
    const peer = await raw.greet();
    const asked = peer.request(Sum, [1]);
    const [id] = RLP.decode(inflate(await raw.next(SUMMED - 1), 100));
    raw.send(ECHOED, compress(RLP.encode([id, 1])));
    raw.send(SUMMED, compress(RLP.encode([77, 2])));
    raw.send(SUMMED, compress(RLP.encode([id, 3])));
    expect(await asked).toBe(3);

    const again = peer.request(Sum, [1]);
    raw.send(SUMMED, compress(RLP.encode([RLP.decode(inflate(await raw.next(SUMMED - 1), 100))[0], []])));
    await expect(again).rejects.toMatchObject({ code: 'DECODE_FAILED' });
    expect(await peer.closed).toMatchObject({ code: 'PROTOCOL_ERROR' });
  }));
