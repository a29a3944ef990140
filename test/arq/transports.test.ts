import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { networkInterfaces } from 'node:os';
import { bytes, configure, createNode, Datagrams, parseAddress, request } from 'peerbus';
import { Kcp } from 'peerbus/kcp';
import { simulate } from 'peerbus/sim';
import { Utp } from 'peerbus/utp';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WindowPool } from '../../plugins/arq/window-pool.js';
import { KCP } from '../../plugins/kcp/dialect.js';
import { UTP } from '../../plugins/utp/dialect.js';
import { bare, rest } from './bare.js';
import { pattern } from './path.js';

const Echo = request('echo', bytes(), bytes());
const hasIpv6 = Object.values(networkInterfaces()).some((list) => list.some(({ address }) => address === '::1'));

describe.each([
  ['utp', Utp, UTP],
  ['kcp', Kcp, KCP],
])('%s', (scheme, Plugin, dialect) => {
  const plugins = [Plugin];
  const at = (host: string) => ({ listen: `${scheme}://${host}:0`, plugins, logger: false as const });

  test.each(['dialer', 'listener'])(
    "connections that fill the %s's pool get a modest window, and lose nothing",
    (end) =>
      simulate({ seed: 1, latency: 20 }, async (sim) => {
        const [dialer, listener] = [await bare(dialect, (o) => sim.add(o)), await bare(dialect, (o) => sim.add(o))];
        const pool = new WindowPool(100);
        ({ dialer, listener })[end].context.windows = pool;
        const { host, port, pipes } = await listener.listen();
        const sent = pattern(600_000);
        for (const _ of [1, 2]) {
          const pipe = await dialer.dial(port, host);
          pipe.write([sent]);
          pipe.end();
        }
        let most = 0;
        for (let ticks = 0; ticks < 100; ticks++) {
          await sim.sleep(10);
          most = Math.max(most, pool.held);
        }
        expect(most).toBeGreaterThanOrEqual(100);
        expect(most).toBeLessThanOrEqual(100 + 2 * 64);
        for (const bytes of await Promise.all(pipes.map(rest))) expect(sent.equals(bytes)).toBe(true);
        await sim.sleep(1000);
        expect(pool.held).toBe(0);
      }),
  );

  async function checkLink(dialer, listener, target = listener.addresses) {
    const remove = listener.on(Echo, (value) => value);
    const peer = await dialer.connect(target);
    expect(pattern(20_000).equals(await peer.request(Echo, pattern(20_000)))).toBe(true);
    remove();
    return peer;
  }

  describe('on real sockets', () => {
    test.skipIf(!hasIpv6)('it works over IPv6, also from a node that listens on IPv4 alone', async () => {
      await using listener = await createNode(at('[::1]'));
      await using dialer = await createNode(at('127.0.0.1'));
      expect((await checkLink(dialer, listener)).address).toContain('@[::1]:');
    });

    test('a host name is resolved, to listen and to dial', async () => {
      await using listener = await createNode(at('localhost'));
      await using dialer = await createNode({ plugins });
      await checkLink(dialer, listener, `${scheme}://localhost:${parseAddress(listener.addresses[0]).port}`);
    });

    test.runIf(process.platform === 'linux')('a wildcard may answer from another IP than was dialed', async () => {
      await using listener = await createNode(at('0.0.0.0'));
      await using dialer = await createNode({ plugins });
      expect(listener.addresses.join()).toContain('@127.0.0.1:');
      await checkLink(dialer, listener, `${scheme}://127.0.0.2:${parseAddress(listener.addresses[0]).port}`);
    });

    test('a node that only dials holds no socket between links', async () => {
      await using listener = await createNode(at('127.0.0.1'));
      await using dialer = await createNode({ plugins });
      const sockets = () => process.getActiveResourcesInfo().filter((kind) => kind === 'UDPWrap').length;
      for (let round = 0; round < 2; round++) {
        const peer = await checkLink(dialer, listener);
        expect(sockets()).toBeGreaterThan(1);
        await peer.disconnect();
        await expect.poll(sockets, { timeout: 30_000 }).toBe(1);
      }
    });

    test('a port is free again as soon as its idle listener has closed', async () => {
      const { port, listener } = await (await bare(dialect)).listen();
      await listener.close();
      const socket = createSocket('udp4');
      onTestFinished(() => void socket.close());
      await once(socket.bind(port, '127.0.0.1'), 'listening');
      expect(socket.address().port).toBe(port);
    });

    test('a port in use, a missing port and a bad option are coded errors', async () => {
      await using node = await createNode(at('127.0.0.1'));
      const listen = `${scheme}://127.0.0.1:${parseAddress(node.addresses[0]).port}`;
      await expect(createNode({ listen, plugins })).rejects.toMatchObject({ code: 'LISTEN_FAILED' });
      await expect(createNode({ listen: `${scheme}://127.0.0.1`, plugins })).rejects.toMatchObject({
        code: 'BAD_ADDRESS',
      });
      await expect(node.connect(`${scheme}://127.0.0.1`)).rejects.toMatchObject({ code: 'BAD_ADDRESS' });
      await expect(createNode({ plugins: [configure(Plugin, { packetSize: 9000 })] })).rejects.toMatchObject({
        code: 'BAD_OPTION',
      });
    });
  });

  describe('in the simulator', () => {
    const simulated = (name: string, body) => test(name, () => simulate({ seed: 1, latency: 10 }, body));
    const bareOn = (sim) => bare(dialect, (options) => sim.add(options));

    /** A socket that sends whatever the test likes, and keeps the answers. */
    async function stranger(sim) {
      const answers: Uint8Array[] = [];
      const datagrams = (await sim.add()).get(Datagrams);
      return { answers, socket: await datagrams.bind({ host: '0.0.0.0', port: 0 }, (bytes) => answers.push(bytes)) };
    }

    test('a seed repeats a run', async () => {
      const run = () =>
        simulate({ seed: 3, loss: 0.1 }, async (sim) => {
          await checkLink(await sim.add({ plugins }), await sim.add(at('0.0.0.0')));
          return [sim.now(), sim.stats.bytes, sim.digest()];
        });
      expect(await run()).toEqual(await run());
    });

    simulated('names are those of the simulation, and ends may differ in packetSize', async (sim) => {
      const listener = await sim.add({ ...at('0.0.0.0'), name: 'hub' });
      const dialer = await sim.add({ plugins: [configure(Plugin, { packetSize: 548 })] });
      await expect(dialer.connect(`${scheme}://nobody:1`)).rejects.toMatchObject({ code: 'DIAL_FAILED' });
      await checkLink(dialer, listener, `${scheme}://hub:${parseAddress(listener.addresses[0]).port}`);
    });

    simulated("a name's IP addresses are tried in turn, and a look-up that hangs can be aborted", async (sim) => {
      const [dialer, listener] = [await sim.add({ plugins }), await sim.add(at('0.0.0.0'))];
      const { host, port } = parseAddress(listener.addresses[0]);
      const resolve = vi.spyOn(dialer.get(Datagrams), 'resolve').mockReturnValueOnce(new Promise(() => {}));
      await expect(dialer.connect(`${scheme}://slow:${port}`)).rejects.toMatchObject({ code: 'TIMEOUT' });
      resolve.mockResolvedValueOnce(['203.0.113.200', host]);
      const began = sim.now();
      await dialer.connect(`${scheme}://two:${port}`);
      expect(sim.now() - began).toBeLessThan(500);
    });

    simulated('two nodes that dial each other at once get one link', async (sim) => {
      const [a, b] = [await sim.add(at('0.0.0.0')), await sim.add(at('0.0.0.0'))];
      await Promise.all([checkLink(a, b), checkLink(b, a)]);
      await sim.sleep(120_000);
      expect([a.peers.size, b.peers.size]).toEqual([1, 1]);
    });

    simulated('a node that dials itself is told so', async (sim) => {
      const node = await sim.add(at('0.0.0.0'));
      await expect(node.connect(node.addresses[0].replace(`${node.id}@`, ''))).rejects.toMatchObject({
        code: 'WRONG_PEER',
      });
    });

    simulated('a dialer past maxPerIp reads its refusal before the reset', async (sim) => {
      const listener = await sim.add({ ...at('0.0.0.0'), limits: { maxPerIp: 1 } });
      await (await sim.add({ plugins, ip: '203.0.113.9' })).connect(listener.addresses);
      const second = await sim.add({ plugins, ip: '203.0.113.9' });
      await expect(second.connect(listener.addresses)).rejects.toMatchObject({ code: 'REFUSED' });
    });

    simulated('a restarted node resets the links that it has forgotten', async (sim) => {
      const [dialer, listener] = [await sim.add({ plugins }), await sim.add(at('0.0.0.0'))];
      const peer = await checkLink(dialer, listener);
      await sim.crash(listener);
      await sim.restart(listener);
      const began = sim.now();
      await expect(peer.request(Echo, pattern(1))).rejects.toMatchObject({ code: 'PEER_CLOSED' });
      expect(sim.now() - began).toBeLessThan(100);
    });

    simulated('a closed listener keeps its pipes, and refuses more at once', async (sim) => {
      const { host, port, first, listener } = await (await bareOn(sim)).listen();
      const dialer = await bareOn(sim);
      const pipe = await dialer.dial(port, host);
      const far = await first;
      await listener.close();
      await expect(dialer.dial(port, host)).rejects.toMatchObject({ code: 'DIAL_FAILED' });
      pipe.write([pattern(5000)]);
      pipe.end();
      expect(await rest(far)).toEqual(pattern(5000));
    });

    simulated('a paused reader slows the writer, and loses nothing to an end', async (sim) => {
      const { host, port, first } = await (await bareOn(sim)).listen();
      const pipe = await (await bareOn(sim)).dial(port, host);
      const far = await first;
      far.pause();
      const arrived = rest(far);
      const before = sim.stats.bytes;
      expect(pipe.write([pattern(2_000_000)])).toBe(false);
      pipe.end();
      await sim.sleep(30_000);
      expect(sim.stats.bytes - before).toBeLessThan(1_400_000);
      far.resume();
      await sim.sleep(1);
      far.pause();
      await rest(pipe);
      far.resume();
      expect((await arrived).equals(pattern(2_000_000))).toBe(true);
    });

    simulated('an unproven address gets no more than it sent, and no pipe', async (sim) => {
      const listening = await (await bareOn(sim)).listen();
      const { socket, answers } = await stranger(sim);
      const { connection } = dialect.dial(77, 1232, 0);
      const [opening] = connection.flush(0);
      socket.send(opening, listening);
      await sim.sleep(120_000);
      expect(answers.map(({ length }) => length)).toEqual([opening.length]);

      // As one who forges the address would, it goes on from an answer that it has only guessed.
      const guess = dialect.challenge(dialect.parse(opening), 12_345, 1232, 0).datagram;
      connection.receive(dialect.parse(guess), 1);
      connection.write(pattern(100));
      const sent = connection.flush(1);
      for (const datagram of sent) socket.send(datagram, listening);
      await sim.sleep(120_000);
      expect(listening.pipes).toEqual([]);
      expect(answers.map(({ length }) => length)).toEqual([opening, ...sent].map(() => opening.length));
    });

    simulated('the newest 4,096 strangers are remembered', async (sim) => {
      const listening = await (await bareOn(sim)).listen();
      const { socket, answers } = await stranger(sim);
      const dialers = Array.from({ length: 4097 }, (_, id) => dialect.dial(id * 2, 1232, 0).connection);
      for (const dialer of dialers) socket.send(dialer.flush(0)[0], listening);
      await sim.sleep(100);
      for (const index of [0, 1]) {
        dialers[index].receive(dialect.parse(answers[index]), 1);
        socket.send(dialers[index].flush(1)[0], listening);
        await sim.sleep(100);
        expect(listening.pipes.length).toBe(index);
      }
    });
  });
});
