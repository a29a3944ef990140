import { bytes, type Context, configure, createNode, message, Plugins, request, text } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { describe, expect, test } from 'vitest';
import { simulated } from '../support/simulator.js';
import { behaviour, errorsOf, pair, range, recordingLogger } from '../support/world.js';
import { add, chain, listen, News } from './audience.js';

describe.each(['kadcast', 'flood'] as const)('%s', (mode) => {
  const options = { plugins: [configure(Broadcast, { mode })] };

  behaviour('a publish straight after connect reaches that peer, in both directions', async (world) => {
    const [a, b] = [listen(await world.add(options)), listen(await world.add(options))];
    expect(await a.broadcast.publish(News, 'to nobody')).toMatchObject({ peers: 0 });
    await a.node.connect(b.node.addresses);
    const results = await Promise.all([a.broadcast.publish(News, 'from a'), b.broadcast.publish(News, 'from b')]);
    expect(results.map(({ peers }) => peers)).toEqual([1, 1]);
    await world.until(() => a.heard.length + b.heard.length === 2);
    expect([a.heard, b.heard]).toEqual([['from b'], ['from a']]);
  });

  simulated('a publish warns once if there are peers, and none has the plugin', async (sim) => {
    const { logger, matching } = recordingLogger();
    const { node, broadcast } = await add(sim, { mode }, { logger });
    await broadcast.publish(News, 'to nobody');
    const able = await node.connect((await add(sim, { mode })).node.addresses);
    await node.connect((await sim.add()).addresses);
    await broadcast.publish(News, 'to one of two');
    expect(matching(/no peer runs Broadcast/)).toEqual([]);
    await able.disconnect();
    await broadcast.publish(News, 'lost');
    await broadcast.publish(News, 'lost too');
    expect(matching(/no peer runs Broadcast/)).toHaveLength(1);
  });

  behaviour('publishes that nobody awaits all arrive, although the node closes at once', async (world) => {
    const { a, b } = await pair(world, options, options);
    const { heard } = listen(b);
    for (const n of range(300)) a.get(Broadcast).publish(News, `${n}`);
    await a.close();
    await world.until(() => heard.length === 300);
    expect(heard).toEqual(range(300).map(String));
  });

  simulated('links made by hand carry a message promptly, with its author, sender and hops', async (sim) => {
    const row = await chain(sim, 5, { mode });
    const [first, before, last] = [row[0], row[3], row[4]];
    const seen: unknown[] = [];
    last.node.on(News, (_, { origin, peer }) => seen.push([origin, peer.id]));
    last.broadcast.events.on('deliver', (delivery) => seen.push(delivery));
    const { id } = await first.broadcast.publish(News, 'hello');
    await sim.sleep(300);
    const origin = first.node.id;
    expect(seen).toEqual([
      { id, origin, name: 'news', channel: undefined, from: before.node.id, hops: 4, pulled: mode === 'kadcast' },
      [origin, before.node.id],
    ]);
    expect(first.broadcast.stats).toEqual({ published: 1, delivered: 0, duplicates: 0, pulls: 0, dropped: 0 });
  });

  simulated('in a full mesh each node gets each message once, and its author only with self', async (sim) => {
    const all = [];
    for (const _ of range(6)) all.push(await add(sim, { mode }));
    await sim.link('full');
    await all[0].broadcast.publish(News, 'same');
    await all[0].broadcast.publish(News, 'same', { self: true });
    await sim.sleep(40_000);
    expect(all.map(({ heard }) => heard.length)).toEqual([1, 2, 2, 2, 2, 2]);
  });

  simulated('a burst far larger than the window of pulls crosses a forwarder whole', async (sim) => {
    const [a, , c] = await chain(sim, 3, { mode });
    for (const n of range(1500)) a.broadcast.publish(News, `${n}`);
    await sim.sleep(1000);
    expect([c.heard.length, new Set(c.heard).size, c.broadcast.stats.duplicates]).toEqual([1500, 1500, 0]);
  });
});

test('only the Kadcast mode installs Kademlia', async () => {
  const installs = async (mode: 'kadcast' | 'flood') => {
    await using node = await createNode({ plugins: [configure(Broadcast, { mode })] });
    return node
      .get(Plugins)
      .list()
      .some(({ name }) => name === 'kademlia');
  };
  expect([await installs('kadcast'), await installs('flood')]).toEqual([true, false]);
});

simulated('a handler that throws, or that changes its bytes, does not harm the nodes behind it', async (sim) => {
  const Blob = message(1001, bytes(), { gossip: true });
  const [a, b, c] = await chain(sim, 3, { mode: 'kadcast' });
  const errors = errorsOf(b.node);
  const got: number[][] = [];
  b.node.on(Blob, (blob) => {
    blob.fill(0);
    throw new Error('broken');
  });
  c.node.on(Blob, (blob) => got.push([...blob]));
  await a.broadcast.publish(Blob, Uint8Array.of(1, 2, 3));
  await a.broadcast.publish(Blob, new Uint8Array(0));
  await sim.sleep(1000);
  expect([got, errors.map(({ code }) => code)]).toEqual([
    [[1, 2, 3], []],
    ['HANDLER_FAILED', 'HANDLER_FAILED'],
  ]);
});

simulated('a channel reaches its subscribers alone, also through nodes that are none', async (sim) => {
  const [a, b, c] = await chain(sim, 3);
  const channels: unknown[] = [];
  c.node.on(News, (_, { channel }) => channels.push(channel));
  const [once, twice] = [c.broadcast.subscribe('sport'), c.broadcast.subscribe('sport')];
  const publish = async (line: string, channel: string) => {
    await a.broadcast.publish(News, line, { channel, self: true });
    await sim.sleep(100);
  };
  await publish('goal', 'sport');
  await publish('rain', 'weather');
  once();
  once();
  await publish('foul', 'sport');
  twice();
  await publish('final', 'sport');
  expect([a.heard, b.heard, c.heard, channels]).toEqual([[], [], ['goal', 'foul'], ['sport', 'sport']]);
});

simulated('equal content from two authors arrives once, where the type has a duplicate key', async (sim) => {
  const [a, b, c, d] = await chain(sim, 4);
  const undo = c.broadcast.deduplicate(News, (line) => line.toLowerCase());
  b.broadcast.deduplicate(News);
  await a.broadcast.publish(News, 'tx', { ttl: 100 });
  await sim.sleep(65_000);
  await d.broadcast.publish(News, 'tx');
  await d.broadcast.publish(News, 'TX');
  await sim.sleep(100);
  expect([a.heard, b.heard, c.heard]).toEqual([['tx', 'TX'], ['tx', 'TX'], ['tx']]);
  expect(() => c.broadcast.deduplicate(News)).toThrow(/already/);
  undo();
  await d.broadcast.publish(News, 'tx');
  await sim.sleep(100);
  expect(c.heard).toEqual(['tx', 'tx']);
});

simulated("a forwarder keeps a type's compression, although it does not know the type", async (sim) => {
  const Page = message('page', text(), { gossip: true, compress: true, priority: 'low' });
  const [a, b, c] = await chain(sim, 3);
  const sizes: number[] = [];
  c.node.on(Page, (page) => sizes.push(page.length));
  await a.broadcast.publish(Page, 'a'.repeat(100_000));
  await sim.sleep(100);
  expect(sizes).toEqual([100_000]);
  expect(b.node.peers.get(c.node.id)?.stats.bytesSent).toBeLessThan(2000);
});

simulated('digests bring what a node missed while its link was down, and then fall silent', async (sim) => {
  const [a, b, c] = await chain(sim, 3);
  await b.node.peers.get(c.node.id)?.disconnect();
  await a.broadcast.publish(News, 'missed');
  await a.broadcast.publish(News, 'stale', { ttl: 2000 });
  await sim.sleep(10_000);
  await c.node.connect(b.node.addresses);
  await sim.sleep(3000);
  expect(c.heard).toEqual(['missed']);
  await sim.sleep(2000);
  const before = sim.stats.messages;
  await sim.sleep(600_000);
  expect(sim.stats.messages).toBe(before);
});

simulated('a node that restarts is not sent again what its earlier run had', async (sim) => {
  const [a, b] = await chain(sim, 2);
  await a.broadcast.publish(News, 'old');
  await sim.sleep(1000);
  const again = listen(await sim.restart(b.node));
  await again.node.connect(a.node.addresses);
  await a.broadcast.publish(News, 'new');
  await sim.sleep(10_000);
  expect([b.heard, again.heard]).toEqual([['old'], ['new']]);
});

simulated('a message that nobody took does not turn up later', async (sim) => {
  const [a, b] = [await add(sim), await add(sim)];
  await a.broadcast.publish(News, 'alone', { self: true });
  await a.node.connect(b.node.addresses);
  await sim.sleep(10_000);
  expect([a.heard, b.heard]).toEqual([['alone'], []]);
});

simulated('a peer without the plugin is neither counted nor sent anything', async (sim) => {
  const [a, plain] = [await add(sim), await sim.add()];
  await a.node.connect(plain.addresses);
  expect(await a.broadcast.publish(News, 'hello')).toMatchObject({ peers: 0 });
  expect(sim.stats.messages).toBe(0);
});

simulated('a validate hook that drops a message stops its forwarding, also on a channel it is not on', async (sim) => {
  class Censor {
    validate = (ctx: Context) => !ctx.is(News) || ctx.read(News) !== 'secret';
  }
  const [a, b, c] = [await add(sim), await add(sim, {}, { plugins: [Censor] }), await add(sim)];
  await sim.link('chain');
  c.broadcast.subscribe('room');
  for (const line of ['secret', 'public']) await a.broadcast.publish(News, line, { channel: 'room' });
  await sim.sleep(40_000);
  expect([c.heard, b.drops]).toEqual([['public'], ['refused']]);
});

simulated('bad input gets a coded error that says the way out', async (sim) => {
  const { node, broadcast } = await add(sim, { maxSize: 10 });
  const failures: [() => Promise<unknown>, string, RegExp][] = [
    [() => broadcast.publish(message('plain', text()), ''), 'BAD_OPTION', /'plain'.*gossip: true/],
    [() => broadcast.publish(request('ask') as never, ''), 'BAD_OPTION', /message\(\)/],
    [() => broadcast.publish(News, 5 as never), 'ENCODE_FAILED', /'news'/],
    [() => broadcast.publish(News, 'x'.repeat(11)), 'MESSAGE_TOO_LARGE', /11 B.*10 B.*maxSize/],
    [() => broadcast.publish(News, '', { ttl: 600_001 }), 'BAD_OPTION', /ttl.*600000/],
    [() => broadcast.publish(News, '', { channel: '' }), 'BAD_OPTION', /channel/],
    [() => broadcast.publish(News, '', { chanel: 'a' } as never), 'BAD_OPTION', /Did you mean 'channel'/],
    [async () => broadcast.subscribe('x'.repeat(257)), 'BAD_OPTION', /256/],
    [() => add(sim, { mode: 'gossip' as never }), 'BAD_OPTION', /'kadcast', 'flood'/],
    [() => add(sim, { ttl: 2000, maxTtl: 1000 }), 'BAD_OPTION', /ttl.*1000/],
    [() => node.close().then(() => broadcast.publish(News, '')), 'NODE_CLOSED', /clos/],
  ];
  for (const [act, code, words] of failures) {
    await expect(act()).rejects.toMatchObject({ code, message: expect.stringMatching(words) });
  }
});

simulated('a failed publish that nobody awaits is logged, and is no unhandled rejection', async (sim) => {
  const { logger, matching } = recordingLogger();
  const { broadcast } = await add(sim, { maxSize: 1 }, { logger });
  broadcast.publish(News, 'too long');
  await sim.sleep(1);
  expect(matching(/^warn MESSAGE_TOO_LARGE/)).toHaveLength(1);
});

simulated('a node that is cut off learns within a dial that nobody took its message', async (sim) => {
  const [a] = await chain(sim, 2, { mode: 'kadcast' });
  await sim.sleep(1000);
  sim.partition(a.node);
  await sim.until(() => a.node.peers.size === 0);
  await sim.sleep(3000);
  const start = sim.now();
  expect(await a.broadcast.publish(News, 'anyone?')).toMatchObject({ peers: 0 });
  expect(sim.now() - start).toBeLessThanOrEqual(a.node.limits.dialTimeout);
});

simulated('a forwarder that closes in its handler has still passed the message on', async (sim) => {
  const [a, b, c] = await chain(sim, 3);
  b.node.on(News, () => b.node.close());
  await a.broadcast.publish(News, 'shut down');
  await sim.sleep(1000);
  expect(c.heard).toEqual(['shut down']);
});

simulated('a message of the largest size is repaired while it can still be pulled', async (sim) => {
  const [a, , late] = [...(await chain(sim, 2)), await add(sim)];
  await a.broadcast.publish(News, 'x'.repeat(a.node.limits.maxMessageSize));
  await late.node.connect(a.node.addresses);
  await sim.sleep(30_000);
  expect(late.heard.map(({ length }) => length)).toEqual([4 * 2 ** 20]);
});
