import { inject, json, LocalNode, message, type Peer, plugin, request, text } from 'peerbus';
import { expect } from 'vitest';
import { behaviour, errorsOf, latch, pair, range } from '../support/world.js';

const Count = message('count', json<number>());
const KEY = '11'.repeat(32);

behaviour('both ends learn who the other is', async (world) => {
  const { a, b, toA, toB } = await pair(world, { client: 'game/2' });
  expect(toB).toMatchObject({ id: b.id, direction: 'outbound', address: b.addresses[0], addresses: b.addresses });
  expect(toA).toMatchObject({ id: a.id, direction: 'inbound', client: 'game/2', addresses: a.addresses });
  expect(toB.client).toMatch(/^peerbus\/\d/);
  expect(toA.exportKey('x', 32)).toEqual(toB.exportKey('x', 32));
  await world.until(() => toA.rtt !== undefined && toB.rtt !== undefined);
});

behaviour('connect returns the existing peer, by address, without its id, or by id alone', async (world) => {
  const { a, b, toA, toB } = await pair(world);
  const targets = [b.addresses, b.addresses[0].replace(`${b.id}@`, ''), ` ${b.id.toUpperCase()} `];
  for (const target of targets) expect(await a.connect(target)).toBe(toB);
  expect(await b.connect(a.addresses[0].replace(`${a.id}@`, ''))).toBe(toA);
  await toB.disconnect();
  expect((await b.connect(a.id)).id).toBe(a.id);
});

behaviour('nodes that dial each other at once get one peer each, and lose nothing', async (world) => {
  const nodes = [await world.add(), await world.add()];
  const logs = nodes.map((node) => {
    const log: string[] = [];
    node.events.on('peerConnect', () => log.push('connect'));
    node.events.on('peerDisconnect', () => log.push('disconnect'));
    node.on(Count, (n) => log.push(String(n)));
    return log;
  });
  for (const round of range(200)) {
    const peers = await Promise.all(
      nodes.map(async (node, index) => {
        const peer = await node.connect(nodes[1 - index].addresses);
        peer.send(Count, round);
        return peer;
      }),
    );
    await peers[round % 2].disconnect();
    await peers[1 - (round % 2)].closed;
  }
  const expected = range(200).flatMap((round) => ['connect', String(round), 'disconnect']);
  expect(logs).toEqual([expected, expected]);
});

behaviour('a connect right after a disconnect gives a new peer', async (world) => {
  const { a, b, toB } = await pair(world);
  let peer = toB;
  for (const _ of range(20)) {
    const old = peer;
    old.disconnect();
    peer = await a.connect(b.addresses);
    expect([peer.connected, old.connected, (await old.closed).code]).toEqual([true, false, 'DISCONNECTED']);
  }
});

behaviour('a new instance of a key replaces the old link', async (world) => {
  // Either end may be the one that chooses.
  for (const key of ['01'.repeat(32), '02'.repeat(32), '03'.repeat(32), '04'.repeat(32)]) {
    const { b, toA } = await pair(world, { key }, { key: KEY });
    const again = await world.add({ key });
    await again.connect(b.addresses);
    expect((await toA.closed).code).toBe('REPLACED');
    expect(b.peers.get(again.id)?.connected).toBe(true);
    await b.close();
  }
});

behaviour('a wrong key, a wrong network and the node itself are refused with their codes', async (world) => {
  const [a, b, other] = [await world.add(), await world.add(), await world.add({ network: 'other' })];
  await expect(a.connect(b.addresses[0].replace(b.id, other.id))).rejects.toMatchObject({ code: 'WRONG_PEER' });
  await expect(a.connect(other.addresses)).rejects.toMatchObject({ code: 'WRONG_NETWORK' });
  await expect(a.connect(a.addresses)).rejects.toMatchObject({ code: 'BAD_ADDRESS' });
  await expect(a.connect(a.addresses[0].replace(`${a.id}@`, ''))).rejects.toThrow(/own key/);
  await expect(a.connect(b.id)).rejects.toMatchObject({ code: 'DIAL_FAILED' });
  for (const target of [[], [...a.addresses, ...b.addresses], 'carrier-pigeon://roof', 'tcp://']) {
    await expect(b.connect(target)).rejects.toMatchObject({ code: 'BAD_ADDRESS' });
  }
  expect([a.peers.size, b.peers.size, other.peers.size]).toEqual([0, 0, 0]);
});

behaviour('a dial goes on to the next address', async (world) => {
  const [a, gone, b] = [await world.add(), await world.add(), await world.add()];
  const dead = gone.addresses[0].replace(gone.id, b.id);
  await gone.close();
  await expect(a.connect(dead)).rejects.toMatchObject({ code: 'DIAL_FAILED' });
  expect((await a.connect([dead, ...b.addresses])).address).toBe(b.addresses[0]);
});

behaviour('admit can run an exchange, and refuse at either end', async (world) => {
  const Password = message('password', text(), { admission: true });
  const guard = (password: string) =>
    class {
      async admit(peer: Peer) {
        await peer.send(Password, password);
        await world.sleep(10);
        return (await peer.next(Password)) === 'sesame';
      }
    };
  const { a } = await pair(world, { plugins: [guard('sesame')] }, { plugins: [guard('sesame')] });
  const stranger = await world.add({ plugins: [guard('barley')] });
  await expect(stranger.connect(a.addresses)).rejects.toMatchObject({ code: 'REFUSED', cause: { remote: true } });
  await expect(a.connect(stranger.addresses)).rejects.toMatchObject({ code: 'REFUSED', cause: { remote: false } });
  expect([a.peers.size, stranger.peers.size]).toEqual([1, 0]);
});

behaviour('before admission, only types that the receiver marks for it flow', async (world) => {
  const Challenge = request('challenge', text(), text(), { admission: true });
  const seen: unknown[] = [];
  class Doorman {
    async admit(peer: Peer) {
      return (await peer.request(Challenge, 'who?')) === 'friend';
    }
    receive({ name }: { name: unknown }) {
      seen.push(name);
    }
  }
  class Intruder {
    constructor() {
      inject(LocalNode).on(Challenge, () => 'foe');
    }
    async admit(peer: Peer) {
      seen.push(await peer.send(Count, 1).catch(({ code }) => code));
      await peer.send(message('unknown', text(), { admission: true }), '');
      await peer.send(message('count', json(), { admission: true }), 2);
    }
  }
  const b = await world.add({ plugins: [Doorman] });
  b.on(Count, (n) => seen.push(n));
  await expect((await world.add({ plugins: [Intruder] })).connect(b.addresses)).rejects.toMatchObject({
    code: 'REFUSED',
  });
  expect(seen).toEqual(['NOT_ADMITTED']);
});

behaviour('an admit that throws refuses, and one that hangs times out', async (world) => {
  const a = await world.add();
  const thrower = await world.add({
    plugins: [
      class Thrower {
        admit() {
          throw new Error('secret');
        }
      },
    ],
  });
  const errors = errorsOf(thrower);
  const refusal = await a.connect(thrower.addresses).catch((error) => error);
  expect([refusal.code, refusal.message.includes('secret')]).toEqual(['REFUSED', false]);
  expect(errors).toMatchObject([{ code: 'PLUGIN_FAILED', message: 'Thrower.admit() failed: secret' }]);
  const idler = await world.add({
    limits: { admitTimeout: 100 },
    plugins: [
      class {
        admit = () => latch().opened;
      },
    ],
  });
  await expect(a.connect(idler.addresses)).rejects.toMatchObject({ code: 'TIMEOUT' });
});

behaviour('a full node refuses a newcomer, unless a plugin makes room', async (world) => {
  class Bouncer {
    node = inject(LocalNode);
    admit({ client }: Peer) {
      if (client === 'vip') for (const peer of this.node.peers.values()) peer.disconnect('making room');
    }
  }
  const { b, toB } = await pair(world, {}, { limits: { maxPeers: 1 }, plugins: [Bouncer] });
  await expect((await world.add()).connect(b.addresses)).rejects.toMatchObject({ cause: { code: 'TOO_MANY_PEERS' } });
  await (await world.add({ client: 'vip' })).connect(b.addresses);
  expect((await toB.closed).message).toBe('making room');
});

behaviour('an aborted connect rejects, and leaves another caller of the same dial alone', async (world) => {
  const gate = latch();
  const [a, b] = [
    await world.add(),
    await world.add({
      plugins: [
        class {
          admit = () => gate.opened;
        },
      ],
    }),
  ];
  const controller = new AbortController();
  const [aborted, kept] = [a.connect(b.addresses, { signal: controller.signal }), a.connect(b.addresses)];
  controller.abort();
  await expect(aborted).rejects.toMatchObject({ code: 'ABORTED' });
  gate.open();
  expect((await kept).connected).toBe(true);
});

behaviour('a link that nobody holds is left out of broadcasts', async (world) => {
  const [a, b] = [await world.add(), await world.add()];
  const changes: boolean[] = [];
  b.events.on('peerHold', ({ held }) => changes.push(held));
  const peer = await a.connect(b.addresses, { transient: true });
  expect([(await a.broadcast(Count, 1)).sent, (await b.broadcast(Count, 1)).sent]).toEqual([[], []]);
  const release = peer.hold();
  await world.until(() => changes.length === 1);
  expect((await b.broadcast(Count, 1)).sent).toHaveLength(1);
  release();
  release();
  await a.connect(b.id);
  await world.until(() => changes.length === 3);
  expect(changes).toEqual([true, false, true]);
});

behaviour('peers agree on the highest version of a plugin that both have', async (world) => {
  @plugin({ name: 'game', version: [1, 2, 3] })
  class Game {}
  @plugin({ name: 'game', version: [1, 2, 4] })
  class Newer {}
  @plugin({ name: 'extra', version: 7 })
  class Extra {}
  const { toA, toB } = await pair(world, { plugins: [Game] }, { plugins: [Newer, Extra] });
  expect([toB.version(Game), toA.version('game'), toB.version(Extra)]).toEqual([2, 2, 7]);
  expect([toB.supports('extra'), toA.supports(Extra)]).toEqual([true, false]);
  class Score {}
  expect(toB.state(Score)).toBe(toB.state(Score));
  expect(toB.state(Score)).not.toBe(toA.state(Score));
});
