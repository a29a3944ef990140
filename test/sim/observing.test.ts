import { Clock, inject, LocalNode, message, on, plugin, request, text } from 'peerbus';
import { simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';
import { pair } from '../support/world.js';

const Chat = message('chat', text());
const Length = request('length', text(), text());

@plugin()
class Relay {
  node = inject(LocalNode);
  heard: string[] = [];
  @on(Chat)
  pass(line, { peer }) {
    this.heard.push(line);
    return this.node.broadcast(Chat, line, { except: peer });
  }
}

test('events say whether the test ordered them', () =>
  simulate({ seed: 1, latency: 10 }, async (sim) => {
    const log: string[] = [];
    sim.events.on('any', ({ action, node, ordered }) => {
      log.push(`${node ? sim.info(node).name : 'network'} ${action}${ordered ? '!' : ''}`);
    });
    const taken = () => log.splice(0).sort();
    const { a, b, toB } = await pair(sim, { name: 'a' }, { name: 'b', plugins: [Relay] });
    class Dialer {
      node = inject(LocalNode);
      clock = inject(Clock);
      async ready() {
        await this.node.connect(b.addresses);
        this.clock.after(5000, () => this.node.close());
      }
    }
    expect(taken()).toEqual(['a connect!', 'a start!', 'b connect', 'b start!']);
    await sim.add({ name: 'c', plugins: [Dialer] });
    expect(taken()).toEqual(['b connect', 'c connect', 'c start!']);

    await toB.send(Chat, 'hello');
    await sim.sleep(100);
    expect(taken()).toEqual(['a send!', 'b receive', 'b send', 'c receive']);
    await toB.disconnect();
    await sim.sleep(10_000);
    expect(taken()).toEqual(['a disconnect!', 'b disconnect', 'b disconnect', 'c disconnect', 'c stop']);
    sim.partition(a)();
    await sim.stop(a);
    await sim.crash(b);
    expect(taken()).toEqual(['a stop!', 'b crash!', 'network heal!', 'network partition!']);
  }));

test('a listener that throws fails the simulation', async () => {
  const run = simulate({ seed: 5 }, async (sim) => {
    sim.events.on('link', ({ reason }) => expect(reason).toBeUndefined());
    await sim.crash((await pair(sim)).b);
    await sim.sleep(1000);
  });
  await expect(run).rejects.toThrow(/to be undefined\n.*seed 5/);
});

test('stats count messages and bytes in total, by node and by type', () =>
  simulate({ seed: 1 }, async (sim) => {
    const { a, b, toA, toB } = await pair(sim);
    b.on(Length, (line) => String(line.length));
    const before = sim.stats;
    await toB.send(Chat, 'x'.repeat(1000));
    await toB.request(Length, 'four');
    await sim.sleep(100);
    const { messages, bytes, byNode, byType } = sim.stats;
    expect([before.messages, messages]).toEqual([0, 3]);
    expect(Object.fromEntries(byType)).toEqual({
      chat: { messages: 1, bytes: 1000 },
      length: { messages: 2, bytes: 5 },
    });
    const [ofA, ofB] = [byNode.get(a.id), byNode.get(b.id)];
    expect(ofA).toEqual({
      messagesSent: 2,
      messagesReceived: 1,
      bytesSent: ofB.bytesReceived,
      bytesReceived: ofB.bytesSent,
    });
    expect(bytes).toBe(ofA.bytesSent + ofB.bytesSent);
    expect(bytes).toBeGreaterThan(toA.stats.bytesSent + toB.stats.bytesSent);
    expect(bytes - before.bytes).toSatisfy((more) => more > 1005 && more < 1300);
  }));

test('a step tells when each node passed, and what happened meanwhile', () =>
  simulate({ seed: 1, latency: 100 }, async (sim) => {
    const [first, ...rest] = await sim.addMany(4, { plugins: [Relay] });
    await sim.link('chain');
    const { startedAt, finishedAt, passed, events } = await sim.step({
      action: () => first.broadcast(Chat, 'news').then(() => sim.sleep(1000)),
      nodes: rest,
      expect: (node) => node.get(Relay).heard.includes('news'),
    });
    expect([...passed].map(([id, at]) => [id, at - startedAt])).toEqual(
      rest.map(({ id }, hop) => [id, expect.closeTo(100.5 + hop * 100, -0.1)]),
    );
    expect(finishedAt - startedAt).toBeCloseTo(1000, -1);
    expect(events.map(({ action }) => action).join()).toBe('send,receive,send,receive,send,receive');
  }));

test('a step that fails names who is missing, or passes on the error of its action', () =>
  simulate({ seed: 1 }, async (sim) => {
    await sim.addMany(3, (index) => ({ name: `n${index}` }));
    await expect(sim.step({ expect: async (node) => sim.info(node).index === 1, timeout: 500 })).rejects.toMatchObject({
      code: 'TIMEOUT',
      message: expect.stringMatching(/500 virtual ms.*2 of 3 nodes: n0, n2$/),
    });
    await expect(sim.step({ action: () => sim.crash('n9'), expect: () => false })).rejects.toThrow(/no node 'n9'/);
    expect(sim.now()).toBeLessThan(502);
  }));

test('until gives what the predicate gave, or shows it after the timeout', () =>
  simulate({ seed: 1 }, async (sim) => {
    expect(await sim.until(async () => sim.now() >= 250 && 'done')).toBe('done');
    expect(sim.now()).toBe(250);
    await expect(sim.until(() => sim.nodes.length > 0, { timeout: 7_200_000 })).rejects.toThrow(/sim.nodes.length > 0/);
    expect(sim.now()).toBe(7_200_250);
  }));
