import { Clock, configure, inject, json, message, Pipe, request, Seams, stream } from 'peerbus';
import { Memory } from 'peerbus/memory';
import { Peering } from 'peerbus/peering';
import { simulate } from 'peerbus/sim';
import { Utp } from 'peerbus/utp';
import { Validation } from 'peerbus/validation';
import { expect, test } from 'vitest';
import { behaviour, errorsOf, onSim, onTcp, pair, range } from '../support/world.js';

const LANES = ['high', 'normal', 'low'].map((priority) => message(`count/${priority}`, json(), { priority }));
const Double = request('double', json(), json());
const Echo = stream('echo');
const SEEDS = Number(process.env.PEERBUS_RUNS ?? 10);

/** Encrypts nothing, so that the link writes to the transport's own pipe. */
const PLAIN = {
  id: 'plain',
  async secure(pipe, { prove, check, prologue }) {
    const proof = prove(prologue);
    pipe.write([Uint8Array.of(proof.length), proof]);
    check(prologue, await pipe.read((await pipe.read(1))[0]));
    return { pipe, exportKey: (_, length) => new Uint8Array(length) };
  },
};

const move = (node, peer, addresses, signal?) => node.get(Seams).move(peer, addresses, signal);

/** Handles every type, and notes what it sees. */
function watch(node, sleep) {
  const seen = { lanes: LANES.map(() => []), events: [], errors: errorsOf(node) };
  for (const [lane, type] of LANES.entries()) node.on(type, ([number]) => seen.lanes[lane].push(number));
  node.on(Double, async (number) => {
    await sleep(number % 30);
    return 2 * number;
  });
  node.on(Echo, ({ readable, writable }) => readable.pipeTo(writable));
  for (const name of ['peerConnect', 'peerDisconnect', 'peerMove']) node.events.on(name, () => seen.events.push(name));
  return seen;
}

/** Sends on every lane, asks, and streams until `over()`. Checks the replies and the echo, and gives the rounds. */
async function traffic(peer, sleep, over) {
  const { readable, writable } = await peer.open(Echo);
  const echoed = new Response(readable).arrayBuffer();
  const writer = writable.getWriter();
  const [replies, chunks] = [[], []];
  let round = 0;
  for (let after = 0; after < 5; round++) {
    for (const type of LANES) peer.send(type, [round, 'x'.repeat((round * 997) % 5000)]);
    replies.push(peer.request(Double, round));
    chunks.push(Buffer.alloc(1 + ((round * 7919) % 20_000), round));
    await writer.write(chunks.at(-1));
    await sleep(5);
    if (over()) after++;
  }
  await writer.close();
  expect(await Promise.all(replies)).toEqual(range(round).map((number) => 2 * number));
  expect(Buffer.concat(chunks).equals(Buffer.from(await echoed))).toBe(true);
  return round;
}

/** Runs `moves` under traffic in both directions, and checks that nothing but `peerMove` shows. */
async function underTraffic(world, moves, optionsOfA?, optionsOfB?) {
  const linked = await pair(world, optionsOfA, optionsOfB);
  const { a, b, toA, toB } = linked;
  const [atA, atB] = [a, b].map((node) => watch(node, world.sleep));
  const key = toB.exportKey('k', 16);
  let over = false;
  const rounds = Promise.all([toB, toA].map((peer) => traffic(peer, world.sleep, () => over)));
  await world.until(() => atA.lanes[2].length > 2 && atB.lanes[2].length > 2);
  const count = await moves(linked);
  over = true;
  const [fromA, fromB] = await rounds;
  expect([a.peers.get(b.id) === toB, b.peers.get(a.id) === toA]).toEqual([true, true]);
  expect([toA.exportKey('k', 16), toB.exportKey('k', 16)]).toEqual([key, key]);
  await toB.disconnect();
  await toA.closed;
  expect((await toB.closed).drained).toBe(true);
  for (const [seen, sent] of [
    [atB, fromA],
    [atA, fromB],
  ]) {
    expect(seen.lanes).toEqual(LANES.map(() => range(sent)));
    expect(seen.events).toEqual([...range(count).map(() => 'peerMove'), 'peerDisconnect']);
    expect(seen.errors).toEqual([]);
  }
}

/** A link that has just moved refuses to move again until its old connection is gone. */
async function moveSoon(world, node, peer, addresses) {
  for (let tries = 0; ; tries++) {
    const error = await move(node, peer, addresses).catch((thrown) => thrown);
    if (!error) return;
    if (error.code !== 'REFUSED' || tries > 200) throw error;
    await world.sleep(20);
  }
}

function onSeed(seed, body) {
  const conditions = { seed, latency: [1, 10 + (seed % 5) * 20], loss: (seed % 3) * 0.02 };
  return simulate({ ...conditions, bandwidth: seed % 2 ? 4e6 : undefined, defaults: { logger: false } }, (sim) =>
    body({ add: (options) => sim.add(options), sleep: (ms) => sim.sleep(ms), until: (done) => sim.until(done) }, sim),
  );
}

const thereAndBack = (world, options?) =>
  underTraffic(
    world,
    async ({ a, b, toA, toB }) => {
      await moveSoon(world, b, toA, a.addresses);
      expect(toA.address).toBe(a.addresses[0]);
      await moveSoon(world, a, toB, b.addresses);
      return 2;
    },
    options,
  );

const bothAtOnce = (world, lag = 0) =>
  underTraffic(world, async ({ a, b, toA, toB }) => {
    const moves = [move(a, toB, b.addresses), world.sleep(lag).then(() => move(b, toA, a.addresses))];
    const failures = (await Promise.allSettled(moves)).flatMap(({ reason }) => reason?.code ?? []);
    expect([[], ['REFUSED']]).toContainEqual(failures);
    return 2 - failures.length;
  });

behaviour('a link moves, from either end, under traffic both ways', (world) => thereAndBack(world));
behaviour('when both ends move a link at once, one wins', (world) => bothAtOnce(world));

test('a link moves between transports and handshakes, whether or not their pipes copy what is written', () =>
  onTcp((world) => {
    const options = { listen: ['tcp://127.0.0.1:0', 'memory://0', 'utp://127.0.0.1:0'], plugins: [Memory, Utp] };
    const moves = async ({ a, b, toB }) => {
      for (const node of [a, b]) node.get(Seams).addHandshake(PLAIN);
      for (const address of b.addresses.toReversed()) {
        await moveSoon(world, a, toB, address);
        expect(toB.address).toBe(address);
        await world.sleep(50);
      }
      return 3;
    };
    return underTraffic(world, moves, options, options);
  }));

test('it holds over many seeds, with delay, loss and narrow lines', async () => {
  for (const seed of range(SEEDS)) {
    await onSeed(seed, (world) => (seed % 4 ? bothAtOnce(world, (seed * 7) % 60) : thereAndBack(world)));
  }
});

test('a close at any moment of a move delivers everything', async () => {
  for (const seed of range(2 * SEEDS)) {
    await onSeed(seed, async (world) => {
      const { a, b, toA, toB } = await pair(world);
      const [atA, atB] = [a, b].map((node) => watch(node, world.sleep));
      const moving = move(a, toB, b.addresses).catch((error) => error.code);
      await world.sleep((await toB.ping()) * (seed % 10) * 0.3);
      for (const number of range(50)) for (const peer of [toA, toB]) peer.send(LANES[1], [number, 'x'.repeat(3000)]);
      await (seed % 4 < 2 ? a : b).close();
      expect([undefined, 'REFUSED', 'PEER_CLOSED', 'NODE_CLOSED', 'DIAL_FAILED']).toContain(await moving);
      expect([(await toA.closed).drained, (await toB.closed).drained]).toEqual([true, true]);
      expect([atA.lanes[1], atB.lanes[1]]).toEqual([range(50), range(50)]);
    });
  }
});

/** The scheme `wire://`, within one test, whose connections the test can cut. */
function wires(alter = (bytes) => bytes) {
  const [doors, made] = [new Map(), []];
  class Wire extends Pipe {
    remote = 'wire://far';
    far;
    dead = false;
    latency = 10;
    brought = new Set();
    freed = [];
    constructor(private readonly clock) {
      super();
    }
    write(chunks) {
      const copy = alter(Buffer.concat(chunks));
      this.far.brought.add(copy);
      this.clock.after(this.latency, () => this.far.dead || this.far.received(copy));
      return true;
    }
    dispose(chunk) {
      this.freed.push(chunk);
    }
    end() {
      this.clock.after(this.latency, () => this.far.destroy());
    }
    destroy(error?) {
      if (this.dead) return;
      this.dead = true;
      this.clock.after(0, () => this.closed(error));
      this.end();
    }
    throttle() {}
  }
  class Wires {
    constructor() {
      const clock = inject(Clock);
      inject(Seams).addTransport({
        schemes: ['wire'],
        async dial({ host }) {
          const [near, far] = [new Wire(clock), new Wire(clock)];
          [near.far, far.far] = [far, near];
          made.push(near);
          doors.get(host)(far);
          return near;
        },
        async listen(_, accept) {
          const host = `n${doors.size}`;
          doors.set(host, accept);
          return { addresses: [`wire://${host}`], close: async () => {} };
        },
      });
    }
  }
  const cut = (index) => [made[index], made[index].far].map((end) => end.destroy(new Error('Cut.')));
  const delay = (index, latency) => [made[index], made[index].far].map((end) => Object.assign(end, { latency }));
  return { options: { listen: 'wire://any', plugins: [Wires] }, cut, delay, made };
}

test('whichever connection is cut, and whenever, the link goes on whole or ends with a reason', async () => {
  const outcomes = [[], []];
  for (const which of [0, 1]) {
    for (const at of range(9).map((step) => 5 + step * 10)) {
      await onSim(async (world) => {
        const { options, cut } = wires();
        const { a, b, toA, toB } = await pair(world, options, options);
        const [atA, atB] = [a, b].map((node) => watch(node, world.sleep));
        const moving = move(a, toB, b.addresses).then(
          () => 'moved',
          () => 'stayed',
        );
        world.sleep(at).then(() => cut(which));
        for (const number of range(120)) {
          for (const peer of [toA, toB]) peer.send(LANES[1], [number]).catch(() => {});
          await world.sleep(1);
        }
        await world.sleep(100);
        expect(toA.connected).toBe(toB.connected);
        for (const { lanes } of [atA, atB]) expect(lanes[1]).toEqual(range(toB.connected ? 120 : lanes[1].length));
        for (const peer of toB.connected ? [] : [toA, toB]) {
          expect(await peer.closed).toMatchObject({ code: 'CONNECTION_LOST', drained: false });
        }
        outcomes[which].push(`${await moving} ${toB.connected ? 'whole' : 'ended'}`);
      });
    }
  }
  expect([...new Set(outcomes[0])]).toEqual(['stayed ended', 'moved ended', 'moved whole']);
  expect([...new Set(outcomes[1])]).toEqual(['stayed whole', 'moved ended']);
});

test.each([
  [-1, 'PROTOCOL_ERROR'],
  [1, 'CONNECTION_LOST'],
])('a count of old bytes that is off by %i ends the link with %s', (error, code) =>
  onSim(async (world) => {
    let armed = false;
    const { options } = wires((bytes) => {
      if (!armed || bytes.length !== 8 || bytes.readUInt32BE(0) !== 0) return bytes;
      armed = false;
      bytes.writeUInt32BE(bytes.readUInt32BE(4) + error, 4);
      return bytes;
    });
    const { a, b, toA, toB } = await pair(world, options, options);
    await world.sleep(100);
    armed = true;
    await move(a, toB, b.addresses);
    expect((await toA.closed).code).toBe(code);
  }),
);

test('a peer that ends the link in the middle of a move still gives its reason', () =>
  onSim(async (world) => {
    const { options, delay } = wires();
    const { a, b, toA, toB } = await pair(world, options, options);
    delay(0, 500);
    await move(a, toB, b.addresses);
    toA.abort('Enough.');
    expect((await toB.closed).message).toBe('Enough.');
  }));

test('a pipe is never asked to free what came on the one before it', () =>
  onSim(async (world) => {
    const { options, delay, made } = wires();
    const { a, b, toA, toB } = await pair(world, options, options);
    for (const node of [a, b]) node.get(Seams).addHandshake(PLAIN);
    await toB.ping();
    delay(0, 500);
    const pinged = toA.ping();
    await move(a, toB, b.addresses);
    await pinged;
    await toB.ping();
    const { freed, brought } = made[1];
    expect(freed.length).toBeGreaterThan(0);
    expect(freed.filter((chunk) => !brought.has(chunk))).toEqual([]);
  }));

behaviour('a move that cannot be made leaves the link alone', async (world) => {
  const { a, b, toB } = await pair(world);
  const stranger = await world.add();
  const place = (node) => node.addresses[0].replace(`${node.id}@`, '');
  await expect(move(a, toB, place(stranger))).rejects.toMatchObject({ code: 'WRONG_PEER' });
  await expect(move(a, toB, stranger.addresses)).rejects.toMatchObject({ code: 'BAD_ADDRESS' });
  await expect(move(a, toB, b.id)).rejects.toMatchObject({ code: 'BAD_ADDRESS' });
  await expect(move(a, {}, b.addresses)).rejects.toMatchObject({ code: 'BAD_OPTION' });
  await expect(move(a, toB, b.addresses, AbortSignal.abort())).rejects.toMatchObject({ code: 'ABORTED' });
  await toB.ping();
  await toB.disconnect();
  await expect(move(a, toB, b.addresses)).rejects.toMatchObject({ code: 'PEER_CLOSED' });
});

test('another run of the same key cannot take a link over', () =>
  onSim(async (world) => {
    const key = '11'.repeat(32);
    const { a, toB } = await pair(world, {}, { key });
    const twin = await world.add({ key });
    await expect(move(a, toB, twin.addresses)).rejects.toMatchObject({ code: 'REFUSED' });
    const other = await world.add({ key: '22'.repeat(32) });
    const twinOfOther = await world.add({ key: '22'.repeat(32) });
    const toTwin = await other.connect(twin.addresses);
    const b = await twinOfOther.connect(toB.address);
    await expect(move(other, toTwin, b.address)).rejects.toThrow('not the link that was meant');
    await Promise.all([toB.ping(), toTwin.ping(), b.ping()]);
  }));

test('a move gets nobody past a deny list or a ban, and counts once against maxPerIp', () =>
  onSim(async (world) => {
    const { options } = wires();
    const both = { listen: ['wire://any', 'sim://0.0.0.0:1'], limits: { maxPerIp: 2 } };
    const plugins = [...options.plugins, Validation, configure(Peering, { deny: ['192.0.2.1'] })];
    const b = await world.add({ ...both, plugins });
    b.get(Validation).ban('192.0.2.2');
    const from = async (ip) => {
      const node = await world.add({ ...options, ip });
      const peer = await node.connect(b.addresses[0]);
      return {
        peer,
        move: () => moveSoon(world, node, peer, b.addresses[1]),
        once: () => move(node, peer, b.addresses[1]),
      };
    };
    await expect((await from('192.0.2.1')).once()).rejects.toMatchObject({ code: 'REFUSED' });
    const banned = await from('192.0.2.2');
    await banned.once();
    expect((await banned.peer.closed).code).toBe('BANNED');
    const honest = await from('192.0.2.3');
    for (const _ of range(4)) await honest.move();
    await honest.peer.ping();
  }));

test('Peering judges a link by where it has moved to', () =>
  onSim(async (world) => {
    const { options } = wires();
    const b = await world.add({ ...options, listen: ['wire://any', 'sim://0.0.0.0:1'], ip: '192.0.2.1' });
    const a = await world.add({ plugins: [...options.plugins, configure(Peering, { allow: ['192.0.2.1'] })] });
    const peer = await a.connect(b.addresses[1]);
    await move(a, peer, b.addresses[1]);
    await peer.ping();
    await moveSoon(world, a, peer, b.addresses[0]);
    await world.sleep(100);
    expect(peer.connected).toBe(false);
    expect((await peer.closed).code).toBe('REFUSED');
  }));
