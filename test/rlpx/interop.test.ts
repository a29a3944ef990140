import { randomBytes } from 'node:crypto';
import { RLP } from '@ethereumjs/rlp';
import { message, type Peer, request } from 'peerbus';
import { parseEnode, rlp } from 'peerbus/rlpx';
import snappy from 'snappyjs';
import { describe, expect, test } from 'vitest';
import { fromHex, toHex } from '../support/vectors.js';
import { onTcp, range, type World } from '../support/world.js';
import { ethereumjs } from './ethereumjs.js';
import { Blob, Demo, Echo, enodeOf, idOf, LISTEN, offering } from './nodes.js';

const Note = message('zed/note', rlp(rlp.text));
const Pair = request('zed/pair', rlp(rlp.list(rlp.uint)), rlp(rlp.list(rlp.uint)));
const Zed = offering({ name: 'zed', version: 2, requestId: 'inside', messages: { 0: Note, 1: Pair, 2: Pair.reply } });

/** A sub-protocol for @ethereumjs/devp2p that keeps what it hears, and answers `echoed` with the same payload. */
function recorder(name: string, version: number, length: number, echoed?: number) {
  class Recorder {
    heard: [number, unknown][] = [];
    constructor(
      _version,
      _peer,
      readonly sendRaw,
    ) {}
    send(code: number, value) {
      this.sendRaw(code, snappy.compress(RLP.encode(value)));
    }
    _handleMessage(code: number, data: Uint8Array) {
      this.heard.push([code, RLP.decode(data)]);
      if (code === echoed) this.send(code + 1, RLP.decode(data));
    }
  }
  return { name, version, length, constructor: Recorder };
}

describe.each(['dials', 'listens'])('when peerbus %s, @ethereumjs/devp2p', (role) => {
  async function meet(world: World) {
    const node = await world.add({ listen: LISTEN, client: 'ours/1', plugins: [Zed, Demo] });
    const other = await ethereumjs([
      recorder('zed', 2, 3, 1),
      recorder('zed', 3, 9),
      recorder('abc', 1, 5),
      recorder('demo', 1, 8, 2),
    ]);
    const { host, port } = parseEnode(enodeOf(node));
    if (role === 'dials') await node.connect(other.enode);
    else await other.rlpx.connect({ id: fromHex(idOf(node)), address: host, tcpPort: port });
    const theirs = await other.added;
    await world.until(() => node.peers.has(other.id));
    return { node, theirs, ours: node.peers.get(other.id) as Peer };
  }

  test('agrees on Hello, offsets, requests, large messages and pings, and is told why the link ends', () =>
    onTcp(async (world) => {
      const { node, theirs, ours } = await meet(world);
      expect([ours.client, ours.version('zed'), ours.supports('abc')]).toEqual(['ethereumjs/test', 2, false]);
      expect([theirs.getHelloMessage().clientId, toHex(theirs.getId())]).toEqual(['ours/1', idOf(node)]);
      const [demo, zed] = theirs.getProtocols();

      const sizes = [0, 1, 15, 60, 127, 128, 900];
      const echoes = await Promise.all(sizes.map((size) => ours.request(Echo, new Uint8Array(size).fill(size))));
      expect(echoes).toEqual(sizes.map((size) => new Uint8Array(size).fill(size)));
      expect(await ours.request(Pair, [5, 6])).toEqual([5, 6]);
      expect(zed.heard).toEqual([[1, [expect.anything(), Uint8Array.of(5), Uint8Array.of(6)]]]);

      node.on(Pair, (numbers) => numbers.toReversed());
      zed.send(1, [2n ** 63n, 1, 2]);
      await world.until(() => zed.heard.length === 2);
      expect(zed.heard[1]).toEqual([2, [fromHex('8000000000000000'), Uint8Array.of(2), Uint8Array.of(1)]]);

      const large = Buffer.concat(range(100).flatMap(() => [randomBytes(1000), Buffer.alloc(1000)]));
      const next = ours.next(Blob);
      demo.send(1, large);
      await ours.send(Blob, await next);
      await ours.ping();
      expect(large.equals(demo.heard.at(-1)[1])).toBe(true);

      const pong = new Promise((resolve) => Object.assign(theirs, { _handlePong: resolve }));
      theirs._sendPing();
      await pong;
      const closed = new Promise((resolve) => theirs.events.once('close', resolve));
      await ours.disconnect({ code: 'TOO_MANY_PEERS', message: '' });
      expect(await closed).toBe(4);
    }));

  test('has its bare, uncompressed Disconnect read', () =>
    onTcp(async (world) => {
      const { theirs, ours } = await meet(world);
      theirs.disconnect(8);
      expect(await ours.closed).toMatchObject({ code: 'NODE_CLOSED', remote: true });
    }));
});
