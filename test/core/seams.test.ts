import { type Context, inject, json, message, request, Seams, Store, stream, text } from 'peerbus';
import { expect, test } from 'vitest';
import { Lines } from '../support/line-link.js';
import { behaviour, errorsOf, onTcp, pair, range } from '../support/world.js';

test('the same handlers run over a single-lane link, beside native ones', () =>
  onTcp(async (world) => {
    const [Count, Double] = [message('count', json<number>(), { priority: 'low' }), request<number, number>('double')];
    const [a, b] = [
      await world.add({ plugins: [Lines] }),
      await world.add({ plugins: [Lines], listen: 'lines://127.0.0.1:0' }),
    ];
    const seen: number[] = [];
    b.on(Count, (n) => seen.push(n) && world.sleep(1));
    b.on(Double, (n) => n * 2);
    const peer = await a.connect(b.addresses);
    await a.connect((await world.add()).addresses);
    expect(peer.id).toBe(`line-${b.id.slice(0, 8)}`);
    for (const n of range(1000)) expect((await a.broadcast(Count, n)).sent).toHaveLength(2);
    expect(await peer.request(Double, 21)).toBe(42);
    expect(seen).toEqual(range(1000));

    const Direct = message('direct', text(), { relay: false });
    for (const call of [peer.open(stream('file')), peer.ping(), peer.send(Direct, '')]) {
      await expect(call).rejects.toMatchObject({ code: 'UNSUPPORTED' });
    }
    const [back] = b.peers.values();
    await peer.disconnect('enough');
    expect(await back.closed).toMatchObject({ message: 'enough', remote: true });
  }));

behaviour('a delivery passes validate, and only a gossip type may have another author', async (world) => {
  const [News, Order] = [message('news', text(), { gossip: true }), message('order', text())];
  const validate = (ctx: Context) => !ctx.is(News) || ctx.read(News) !== 'fake';
  const { b, toA } = await pair(
    world,
    {},
    {
      plugins: [
        class {
          validate = validate;
        },
      ],
    },
  );
  errorsOf(b);
  const log: string[] = [];
  for (const type of [News, Order]) b.on(type, async (line, { origin }) => log.push(await `${origin}: ${line}`));
  const seams = b.get(Seams);
  const deliver = (type: typeof News, line: string) =>
    seams.deliver({
      peer: toA,
      origin: 'far',
      name: type.name,
      codec: 'text',
      bytes: seams.encode(type, line),
      onValid: () => log.push(`forward ${line}`),
    });

  expect([await deliver(News, 'real'), await deliver(News, 'fake')]).toEqual(['handled', 'refused']);
  expect(log).toEqual(['forward real', 'far: real']);
  await expect(deliver(Order, 'obey')).rejects.toThrow(/gossip: true/);
  expect(await deliver(message('other', text()), '')).toBe('unhandled');
  expect(log).toEqual(['forward real', 'far: real', 'forward ']);
});

behaviour('onValid is told only of a value that decodes, and can keep it from the handlers', async (world) => {
  const Score = message('score', json<number>(), { gossip: true });
  const { b, toA } = await pair(world);
  errorsOf(b);
  const [forwarded, handled]: unknown[][] = [[], []];
  const seams = b.get(Seams);
  expect(seams.typeOf('score')).toBeUndefined();
  b.on(Score, (score, { channel }) => handled.push([score, channel]));
  expect(seams.typeOf('score')).toBe(Score);
  const onValid = (ctx: Context) => forwarded.push(ctx.read(Score)) && ctx.channel !== 'mine' && ctx.stop();
  const deliver = (written: string, channel: string, codec = 'json') =>
    seams.deliver({ peer: toA, origin: 'far', name: 'score', codec, channel, bytes: text().encode(written), onValid });

  await deliver('1', 'mine');
  await deliver('2', 'theirs');
  await expect(deliver('{', 'mine')).rejects.toMatchObject({ code: 'DECODE_FAILED' });
  await expect(deliver('3', 'mine', 'text')).rejects.toMatchObject({ code: 'CODEC_MISMATCH' });
  expect([forwarded, handled]).toEqual([[1, 2], [[1, 'mine']]]);
});

behaviour('a resolver finds a node by id, and new addresses reach the peers', async (world) => {
  const [a, b] = [await world.add(), await world.add()];
  a.get(Seams).addResolver({ resolve: async (id) => (id === b.id ? b.addresses : []) });
  const peer = await a.connect(b.id);
  b.get(Seams).advertise(['localhost:9']);
  await world.until(() => peer.addresses[0] !== peer.address);
  expect(peer.addresses).toEqual([`tcp://${b.id}@localhost:9`]);
});

behaviour('each plugin has its own, ordered part of the store', async (world) => {
  class A {
    store = inject(Store);
  }
  class B extends A {}
  const node = await world.add({ plugins: [A, B] });
  const { store } = node.get(A);
  for (const key of ['x/2', 'y', 'x/1', 'x/3', 'x/0']) await store.put(key, Uint8Array.of(1));
  await store.delete('x/2');
  const keys: string[] = [];
  for await (const [key] of store.entries({ prefix: 'x/', after: 'x/0' })) keys.push(key);
  expect([keys, await node.get(B).store.get('y')]).toEqual([['x/1', 'x/3'], undefined]);
});
