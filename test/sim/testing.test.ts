import { once } from 'node:events';
import { createServer } from 'node:net';
import { createNode, inject, LocalNode, message, on, plugin, request, text } from 'peerbus';
import { simulate } from 'peerbus/sim';
import { checkLeaks, createPair, scriptedPeer } from 'peerbus/testing';
import { describe, expect, test } from 'vitest';

const Hello = message('hello', text());
const Noise = message('noise', text());
const Sum = request<number[], number>('sum');

@plugin({ name: 'greeter', version: [1, 2] })
class Greeter {
  node = inject(LocalNode);
  heard: string[] = [];
  peerConnect(peer) {
    if (peer.supports(Greeter)) peer.send(Hello, 'hi');
  }
  @on(Hello)
  hear(line) {
    this.heard.push(line);
  }
  @on(Sum)
  sum(numbers) {
    return numbers.reduce((a, b) => a + b);
  }
}

test('a pair is connected, and leaves nothing behind', () =>
  checkLeaks(async () => {
    await using pair = await createPair({ plugins: [Greeter] });
    expect([await pair.toB.request(Sum, [1, 2]), await pair.toA.request(Sum, [3])]).toEqual([3, 3]);
    await expect(createPair({}, { network: 'other', logger: false })).rejects.toMatchObject({ code: 'WRONG_NETWORK' });
  }));

describe('a scripted peer', () => {
  const scripted = (write, body, options = {}) =>
    simulate({ seed: 1, latency: 1 }, async (sim) => {
      const node = await sim.add({ plugins: [Greeter], network: 'own' });
      const remote = await scriptedPeer(node, write, { createNode: (more) => sim.add(more), ...options });
      await body({ sim, node, remote, peer: await sim.until(() => node.peers.get(remote.id)) });
    });

  test('replies, delays, fails, stays silent, sends and leaves', () =>
    scripted(
      (script) => {
        script.expect(Hello, 'hi').send(Hello, 'hi yourself');
        script.expect(Sum, [1, 2]).reply(4);
        script
          .expect(Sum)
          .delay(3000)
          .reply(({ length }) => length);
        script.expect(Sum, ([first]) => first === 9).fail('too much', 8);
        script.expect(Sum).staySilent().delay(20_000).disconnect('enough');
      },
      async ({ sim, node, remote, peer }) => {
        peer.send(Noise, 'ignored');
        expect([peer.version(Greeter), await peer.request(Sum, [1, 2])]).toEqual([2, 4]);
        const start = sim.now();
        expect([await peer.request(Sum, [5, 5]), sim.now() - start]).toEqual([2, 3002]);
        await expect(peer.request(Sum, [9])).rejects.toMatchObject({ code: 'REMOTE_ERROR', data: 8 });
        await expect(peer.request(Sum, [])).rejects.toMatchObject({ code: 'TIMEOUT' });
        await remote.done;
        expect([(await peer.closed).message, node.get(Greeter).heard]).toEqual(['enough', ['hi yourself']]);
        await remote.close();
      },
      { announce: [Greeter], ignore: [Noise] },
    ));

  test.each([
    ['another type', (peer) => peer.send(Noise, ''), /expected 'hello' with 'hi', but got 'noise'/],
    ['another value', (peer) => peer.send(Hello, 'yo'), /but its value was 'yo'/],
    ['silence', () => {}, /nothing came in 10000 ms/],
    ['a disconnect', (peer) => peer.disconnect(), /the link ended/],
  ])('fails on %s', (_, act, message) =>
    scripted(
      (script) => script.expect(Hello, 'hi'),
      async ({ remote, peer }) => {
        act(peer);
        await expect(remote.done).rejects.toMatchObject({
          code: 'SCRIPT_FAILED',
          message: expect.stringMatching(message),
        });
        await expect(remote.close()).rejects.toThrow(message);
      },
    ),
  );

  test('fails at its close for a message after the end, on real TCP too', async () => {
    await using node = await createNode({ listen: '127.0.0.1:0', plugins: [Greeter] });
    const remote = await scriptedPeer(node, (script) => script.expect(Hello), { announce: ['greeter'] });
    await remote.done;
    await node.broadcast(Hello, 'again');
    await expect(remote.close()).rejects.toThrow(/expected nothing more, but got 'hello'/);
  });
});

describe('the leak check', () => {
  test('passes a node on TCP that was closed, and gives the result', async () => {
    const body = async () => {
      await using a = await createNode({ listen: '127.0.0.1:0' });
      await using b = await createNode();
      return (await b.connect(a.addresses)).direction;
    };
    expect(await checkLeaks(body)).toBe('outbound');
  });

  test('fails a timer or a server that is left, and says where it was made', async () => {
    let timer: NodeJS.Timeout;
    const server = createServer();
    const leaky = checkLeaks(() => {
      timer = setInterval(() => {}, 5);
    });
    const innocent = checkLeaks(() => 'fine');
    await expect(leaky).rejects.toThrow(/- a timer\n.*testing\.test\.ts/);
    expect(await innocent).toBe('fine');
    clearInterval(timer);
    const listening = checkLeaks(() => once(server.listen(0, '127.0.0.1'), 'listening'));
    await expect(listening).rejects.toMatchObject({ code: 'LEAKED', message: expect.stringMatching(/a TCP server/) });
    server.close();
  });
});
