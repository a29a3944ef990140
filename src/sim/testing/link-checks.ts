import assert from 'node:assert/strict';
import { LaneLink } from '../../connection/lane-link.js';
import { bytes, type LocalNode, message, type NodeOptions, type Peer, request, stream } from '../../core.js';
import { RemotePeer } from '../../node/remote-peer.js';

/** Starts a node with the plugins under test. */
export type Start = (options?: NodeOptions) => Promise<LocalNode>;

export const Echo = request('compliance/echo', bytes(), bytes(), { timeout: 60_000 });
const Data = message('compliance/data', bytes());
const Flow = stream('compliance/flow');

/** Bytes that depend on their position, so that a swap or a gap shows. */
export function pattern(size: number): Uint8Array {
  return new Uint8Array(size).map((_, index) => index + (index >> 8) + size);
}

/** Two connected nodes that both answer `Echo`. */
export async function connected(
  start: Start,
  dialer?: NodeOptions,
  listener?: NodeOptions,
): Promise<[toListener: Peer, toDialer: Peer, listener: LocalNode]> {
  const [a, b] = [await start(dialer), await start(listener)];
  for (const node of [a, b]) node.on(Echo, (value) => value);
  const peer = await a.connect(b.addresses);
  const back = b.peers.get(a.id);
  assert.equal(peer.id, b.id);
  assert.ok(back, 'the listener does not list the dialer');
  return [peer, back, b];
}

export async function checkEcho(peer: Peer, size: number): Promise<void> {
  const value = pattern(size);
  assert.ok(Buffer.from(value).equals(await peer.request(Echo, value)), `${size} B came back changed`);
}

/** What a link must do, over the transport under test. */
export const LINK_CHECKS: Record<string, (start: Start) => Promise<void>> = {
  async 'carries every size intact, both ways at once'(start) {
    const [out, back] = await connected(start);
    const sizes = [0, 1, 1000, 65_535, 65_536, 300_000, 4 << 20];
    await Promise.all([out, back].flatMap((peer) => sizes.map((size) => checkEcho(peer, size))));
  },

  async 'delivers all that was sent before a close, in order, and tells the reason'(start) {
    const [out, back, listener] = await connected(start);
    const sizes: number[] = [];
    listener.on(Data, ({ length }) => sizes.push(length));
    const sent = Array.from({ length: 3000 }, (_, size) => size);
    for (const size of sent) out.send(Data, new Uint8Array(size));
    await out.disconnect('finished');
    assert.deepEqual(sizes, sent);
    assert.equal((await out.closed).drained, true);
    assert.equal((await back.closed).message, 'finished');
  },

  async 'carries a stream with back-pressure and half-close'(start) {
    const [out, , listener] = await connected(start);
    listener.on(Flow, ({ readable, writable }) => readable.pipeTo(writable));
    const { readable, writable } = await out.open(Flow);
    const value = Buffer.from(pattern(3_000_000));
    const [echoed] = await Promise.all([
      new Response(readable).arrayBuffer(),
      new Blob([value]).stream().pipeTo(writable),
    ]);
    assert.ok(value.equals(Buffer.from(echoed)));
  },

  async 'tells each end when the other aborts'(start) {
    for (const dialerAborts of [true, false]) {
      const [out, back] = await connected(start);
      const [aborter, other] = dialerAborts ? [out, back] : [back, out];
      const waiting = other.next(Data, { timeout: 60_000 });
      aborter.abort();
      await assert.rejects(waiting, { code: 'PEER_CLOSED' });
    }
  },

  async 'tells a reader of destroy only after that has returned'(start) {
    for (const end of [0, 1] as const) {
      const peer = (await connected(start))[end];
      const link = RemotePeer.sessionOf(peer)?.link;
      // A link transport has no pipe.
      if (!(link instanceof LaneLink)) return;
      link.path.channel.pipe.destroy();
      link.path.channel.pipe.destroy();
      assert.ok(peer.connected, 'the pipe called its reader from within destroy()');
      assert.equal((await peer.closed).code, 'CONNECTION_LOST');
    }
  },

  async 'keeps many connections apart'(start) {
    const hub = await start();
    hub.on(Echo, (value) => value);
    // A transport may have links of its own, as to a relay.
    const before = hub.peers.size;
    const visit = async (size: number): Promise<void> => checkEcho(await (await start()).connect(hub.addresses), size);
    await Promise.all(Array.from({ length: 12 }, (_, index) => visit(50_000 + index)));
    assert.equal(hub.peers.size - before, 12);
  },

  async 'fails to dial a closed listener, and gives up an aborted dial'(start) {
    const [dialer, listener] = [await start(), await start()];
    const controller = new AbortController();
    const dialing = dialer.connect(listener.addresses, { signal: controller.signal });
    controller.abort();
    await assert.rejects(dialing, { code: 'ABORTED' });
    await listener.close();
    await assert.rejects(dialer.connect(listener.addresses), { code: /^(DIAL_FAILED|TIMEOUT)$/ });
  },

  async 'refuses a wrong key and a wrong network'(start) {
    const [dialer, listener, stranger] = [await start(), await start(), await start({ network: 'another' })];
    const misnamed = listener.addresses.map((address) => address.replace(listener.id, stranger.id));
    const refusal = await dialer.connect(misnamed).catch(({ code }) => code);
    // A relay routes by the id, and so finds no node at all.
    const { relayed } = (await dialer.connect(listener.addresses)).features;
    assert.match(String(refusal), relayed ? /^(WRONG_PEER|DIAL_FAILED)$/ : /^WRONG_PEER$/);
    await assert.rejects(dialer.connect(stranger.addresses), { code: 'WRONG_NETWORK' });
  },

  async 'exports the same keying material at both ends, by label and by link'(start) {
    const [[out, back], [other]] = [await connected(start), await connected(start)];
    assert.equal(out.exportKey('a', 48).length, 48);
    assert.deepEqual(out.exportKey('a', 48), back.exportKey('a', 48));
    assert.notDeepEqual(out.exportKey('a', 48), out.exportKey('b', 48));
    assert.notDeepEqual(out.exportKey('a', 48), other.exportKey('a', 48));
  },
};
