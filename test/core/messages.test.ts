import { binary, bytes, type Context, json, message, on, plugin, request, text } from 'peerbus';
import { expect } from 'vitest';
import { behaviour, errorsOf, latch, pair, range, recordingLogger } from '../support/world.js';

const Chat = message('chat', text());
const Count = message('count', json<number>());
const Blob = message('blob', bytes());
const Sync = request('sync');

behaviour('a decorated handler gets the value and its author', async (world) => {
  const heard = latch<[string, string]>();
  @plugin()
  class Printer {
    @on(Chat)
    print(line: string, { origin }: Context) {
      heard.open([line, origin]);
    }
  }
  const { a } = await pair(world, {}, { plugins: [Printer] });
  await a.broadcast(Chat, 'hello');
  expect(await heard.opened).toEqual(['hello', a.id]);
});

behaviour('a type may be named by an opcode', async (world) => {
  const Move = message(1001, binary({ x: 'u16', name: 'string' }));
  const { toA, toB } = await pair(world);
  const next = toA.next(Move);
  await toB.send(Move, { x: 7, name: 'rook' });
  expect(await next).toEqual({ x: 7, name: 'rook' });
});

behaviour('the caller may reuse its value as soon as send returns', async (world) => {
  const { a, b, toB } = await pair(world);
  const firsts: number[] = [];
  b.on(Blob, (value) => firsts.push(value[0], value[value.length - 1]));
  for (const size of [10, 100_000]) {
    const value = new Uint8Array(size).fill(1);
    toB.send(Blob, value);
    a.broadcast(Blob, value.fill(2));
    value.fill(3);
  }
  await toB.disconnect();
  expect(firsts).toEqual([1, 1, 2, 2, 1, 1, 2, 2]);
});

behaviour('handlers start in order behind an async validate with random delays', async (world) => {
  class Slow {
    async validate(ctx: Context) {
      await world.sleep((ctx.read(Count) * 7919) % 5);
      return ctx.read(Count) % 100 !== 99;
    }
  }
  const { b, toB, toA } = await pair(world, {}, { plugins: [Slow] });
  const seen: number[] = [];
  b.on(Count, (n) => seen.push(n));
  for (const n of range(10_000)) await toB.send(Count, n);
  await toB.disconnect();
  expect(seen).toEqual(range(10_000).filter((n) => n % 100 !== 99));
  expect(toA.stats.dropped).toBe(100);
});

behaviour('receive sees unknown types, and stop keeps a message from later plugins', async (world) => {
  const log: string[] = [];
  class Filter {
    async receive(ctx: Context) {
      log.push(`filter ${ctx.name}`);
      await world.sleep(1);
      if (ctx.is(Chat) && ctx.read(Chat) === 'spam') ctx.stop();
    }
  }
  const { b, toB, toA } = await pair(world, {}, { plugins: [Filter] });
  b.on(Chat, (line) => log.push(line));
  toB.send(Count, 1);
  toB.send(Chat, 'spam');
  toB.send(Chat, 'ham');
  await toB.disconnect();
  expect(log).toEqual(['filter count', 'filter chat', 'filter chat', 'ham']);
  expect(toA.stats.unhandled).toBe(1);
});

behaviour('a message over the limit costs that message alone, at either end', async (world) => {
  const { logger, matching } = recordingLogger();
  const sender = { logger, limits: { maxMessageSize: 2000 } };
  const { b, toB } = await pair(world, sender, { limits: { maxMessageSize: 1000 } });
  const errors = errorsOf(b);
  const sizes: number[] = [];
  b.on(Blob, (value) => sizes.push(value.length));

  await expect(toB.send(Blob, new Uint8Array(2001))).rejects.toMatchObject({
    code: 'MESSAGE_TOO_LARGE',
    message: expect.stringMatching(/'blob'.*2001 B.*2000 B/),
  });
  for (const size of [1001, 1001, 1000]) toB.send(Blob, new Uint8Array(size));
  await toB.disconnect();
  expect(sizes).toEqual([1000]);
  expect(errors.map(({ code }) => code)).toEqual(['MESSAGE_TOO_LARGE', 'MESSAGE_TOO_LARGE']);
  expect(errors[0].message).toMatch(/'blob'.*1001 B.*1000 B/);
  expect(matching(/^warn MESSAGE_TOO_LARGE.*dropped a message/)).toHaveLength(1);
});

behaviour("a type's own maxSize lifts the node's limit and its buffers", async (world) => {
  const Huge = message('huge', bytes(), { maxSize: 8 << 20 });
  const limits = { sendBuffer: 1 << 20, receiveBuffer: 1 << 20 };
  const { toA, toB } = await pair(world, { limits }, { limits });
  const value = Buffer.alloc(8 << 20, 'pattern');
  const next = toA.next(Huge);
  await toB.send(Huge, value);
  expect(value.equals(await next)).toBe(true);
});

behaviour('compression shrinks the wire, and what inflates past the limit is refused', async (world) => {
  const Packed = message('packed', text(), { compress: true });
  const { b, toB } = await pair(world, {}, { limits: { maxMessageSize: 500_000 } });
  const errors = errorsOf(b);
  const lengths: number[] = [];
  b.on(Packed, (value) => lengths.push(value.length));
  for (const length of [500_001, 500_000, 3, ...Array(20).fill(400_000)]) toB.send(Packed, 'x'.repeat(length));
  await toB.disconnect();
  expect(lengths).toEqual([500_000, 3, ...Array(20).fill(400_000)]);
  expect(errors).toMatchObject([{ code: 'MESSAGE_TOO_LARGE' }]);
  expect(toB.stats.bytesSent).toBeLessThan(100_000);
});

behaviour('a throwing handler, bad bytes and another codec each cost one message', async (world) => {
  const { b, toB } = await pair(world);
  const errors = errorsOf(b);
  const seen: number[] = [];
  b.on(Count, (n) => {
    if (n === 1) throw new Error('sync');
    return n === 2 ? Promise.reject(new Error('async')) : seen.push(n);
  });
  toB.send(Count, 1);
  toB.send(message('count', { name: 'json', encode: () => Uint8Array.of(0x7b), decode: () => 0 }), 0);
  toB.send(message('count', text()), '5');
  toB.send(Count, 2);
  toB.send(Count, 3);
  await toB.disconnect();
  expect(seen).toEqual([3]);
  expect(errors.map(({ code }) => code)).toEqual([
    'HANDLER_FAILED',
    'DECODE_FAILED',
    'CODEC_MISMATCH',
    'HANDLER_FAILED',
  ]);
});

behaviour('a send that fails unseen is logged, and one that is awaited is not', async (world) => {
  const { logger, matching } = recordingLogger();
  const { a, b, toB } = await pair(world, { logger });
  b.on(Sync, () => {});
  const Any = message('any');
  await expect(toB.send(Any, () => {})).rejects.toMatchObject({ code: 'ENCODE_FAILED' });
  await toB.request(Sync, undefined);
  expect(matching(/ENCODE_FAILED/)).toEqual([]);
  a.broadcast(Any, { nested: Symbol('no') });
  await world.until(() => matching(/^warn ENCODE_FAILED.*'any'.*nested/).length === 1);
});

behaviour('next takes messages in place of handlers, and can be called again in time', async (world) => {
  const { b, toA, toB } = await pair(world);
  const handled: number[] = [];
  b.on(Count, (n) => handled.push(n));
  const taking = (async () => [await toA.next(Count), await toA.next(Count)])();
  for (const n of range(4)) toB.send(Count, n);
  expect(await taking).toEqual([0, 1]);
  await expect(toA.next(Chat, { timeout: 20 })).rejects.toMatchObject({ code: 'TIMEOUT' });
  const waiting = toA.next(Chat);
  await toB.disconnect();
  await expect(waiting).rejects.toMatchObject({ code: 'PEER_CLOSED' });
  expect(handled).toEqual([2, 3]);
});

behaviour('exclusive holds back every later message of the peer, but not replies', async (world) => {
  const Urgent = message('urgent', text(), { priority: 'high' });
  const { a, b, toB } = await pair(world);
  const log: string[] = [];
  a.on(Sync, async () => {
    toB.send(Urgent, 'urgent');
    await world.sleep(20);
  });
  b.on(Urgent, (line) => log.push(line));
  b.on(Count, (n) => log.push(`count ${n}`));
  b.on(Chat, (_, ctx) =>
    ctx.exclusive(async () => {
      await ctx.peer.request(Sync, undefined);
      log.push('exclusive');
    }),
  );
  toB.send(Chat, '');
  toB.send(Count, 1);
  await world.until(() => log.length === 3);
  expect(log[0]).toBe('exclusive');
});

behaviour('a removed handler sees nothing more', async (world) => {
  const { b, toB } = await pair(world);
  const seen: number[] = [];
  const remove = b.on(Count, (n) => {
    seen.push(n);
    remove();
  });
  for (const n of range(3)) toB.send(Count, n);
  await toB.disconnect();
  expect(seen).toEqual([0]);
});

behaviour('counters and the message event agree at both ends', async (world) => {
  const { a, b, toA, toB } = await pair(world);
  const events: string[] = [];
  a.events.on('message', ({ direction, kind, name }) => events.push(`${direction} ${kind} ${name}`));
  b.on(Sync, () => {});
  await toB.send(Blob, new Uint8Array(5000));
  await toB.request(Sync, undefined);
  expect(events).toEqual(['out message blob', 'out request sync', 'in reply sync']);
  expect(toB.stats).toMatchObject({ messagesSent: 2, messagesReceived: 1 });
  expect(toA.stats).toMatchObject({ messagesSent: 1, messagesReceived: 2, unhandled: 1 });
  expect(toA.stats.bytesReceived).toBeGreaterThan(5000);
});

behaviour('a type made anew for each send is declared once, and names run out with a coded error', async (world) => {
  const { b, toB } = await pair(world);
  let count = 0;
  b.on(Chat, () => count++);
  for (const _ of range(3000)) await toB.send(message('chat', text()), '');
  for (const n of range(2047)) await toB.send(message(`name ${n}`), n);
  await expect(toB.send(message('one more'), 0)).rejects.toMatchObject({ code: 'TOO_MANY_TYPES' });
  await toB.send(Chat, '');
  await toB.disconnect();
  expect(count).toBe(3001);
});

behaviour('a type of the wrong kind, or a clash of handlers, is a coded error', async (world) => {
  const { b, toB } = await pair(world);
  await expect(toB.send(Sync as never, 1 as never)).rejects.toMatchObject({ code: 'BAD_OPTION' });
  await expect(toB.request(Chat as never, 1 as never)).rejects.toMatchObject({ code: 'BAD_OPTION' });
  b.on(Sync, () => {});
  b.on(Chat, () => {});
  expect(() => b.on(Sync, () => {})).toThrow(/only one handler/);
  expect(() => b.on(message('chat', json()), () => {})).toThrow(/both as a message in text/);
  expect(() => message(999)).toThrow(/opcode from 1000/);
  expect(() => message('x', text(), { priorty: 'low' } as never)).toThrow(/Did you mean 'priority'/);
});
