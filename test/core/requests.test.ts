import { bytes, Clock, type Context, json, ReplyError, request, text } from 'peerbus';
import { expect, test } from 'vitest';
import { behaviour, errorsOf, latch, onSim, pair, range } from '../support/world.js';

const Sum = request('sum', json<number[]>(), json<number>());
const Ask = request('ask', text(), text());

behaviour('many requests in flight each get their own reply', async (world) => {
  const { b, toB } = await pair(world);
  b.on(Sum, async ([x, y]) => {
    await world.sleep(x % 3);
    return x + y;
  });
  const sums = await Promise.all(range(2000).map((n) => toB.request(Sum, [n, 1])));
  expect(sums).toEqual(range(2000).map((n) => n + 1));
});

behaviour('a request with no handler fails at once', async (world) => {
  const { toB } = await pair(world);
  await expect(toB.request(Ask, '')).rejects.toMatchObject({ code: 'NO_HANDLER' });
});

behaviour("a ReplyError reaches the caller, and any other error's text does not", async (world) => {
  const { b, toB } = await pair(world);
  const errors = errorsOf(b);
  b.on(Ask, (what) => {
    throw what === 'polite' ? new ReplyError('sold \u001b[31mout', { left: 0 }) : new Error('password hunter2');
  });
  const polite = await toB.request(Ask, 'polite').catch((error) => error);
  expect(polite).toMatchObject({ code: 'REMOTE_ERROR', message: 'sold \\u{1b}[31mout', data: { left: 0 } });
  const other = await toB.request(Ask, 'other').catch((error) => error);
  expect(other.code).toBe('REMOTE_ERROR');
  expect(other.message).not.toContain('hunter2');
  expect(errors).toMatchObject([{ code: 'HANDLER_FAILED', message: expect.stringContaining('hunter2') }]);
});

behaviour("an abort, a timeout and the end of the link each reach the handler's signal", async (world) => {
  const { b, toB } = await pair(world);
  const started: string[] = [];
  const aborted: string[] = [];
  b.on(Ask, (what, { signal }) => {
    started.push(what);
    return new Promise((resolve) => signal.addEventListener('abort', () => resolve(String(aborted.push(what)))));
  });
  const controller = new AbortController();
  const first = toB.request(Ask, 'abort', { signal: controller.signal });
  const second = toB.request(Ask, 'timeout', { timeout: 500 });
  const third = toB.request(Ask, 'closed');
  await world.until(() => started.length === 3);
  controller.abort();
  await expect(first).rejects.toMatchObject({ code: 'ABORTED' });
  await expect(second).rejects.toMatchObject({ code: 'TIMEOUT' });
  await world.until(() => aborted.length === 2);
  toB.abort();
  await expect(third).rejects.toMatchObject({ code: 'PEER_CLOSED' });
  await world.until(() => aborted.length === 3);
});

behaviour('a request that is aborted before it leaves never runs', async (world) => {
  const { b, toB } = await pair(world);
  const seen: string[] = [];
  b.on(Ask, (what) => String(seen.push(what)));
  const controller = new AbortController();
  const aborted = toB.request(Ask, 'aborted', { signal: controller.signal });
  controller.abort();
  await expect(aborted).rejects.toMatchObject({ code: 'ABORTED' });
  await toB.request(Ask, 'kept');
  await toB.disconnect();
  expect(seen).toEqual(['kept']);
  expect((await toB.closed).drained).toBe(true);
});

behaviour("a type's own timeout is its default", async (world) => {
  const Quick = request('quick', text(), text(), { timeout: 30 });
  const { b, toB } = await pair(world);
  b.on(Quick, (_, { signal }) => new Promise((resolve) => signal.addEventListener('abort', () => resolve(''))));
  await expect(toB.request(Quick, '')).rejects.toThrow(/timed out after 30 ms/);
});

behaviour('a handler may await a request to the same peer, also with its lane full', async (world) => {
  const { a, b, toB } = await pair(world);
  a.on(Ask, (word) => word.toUpperCase());
  b.on(Sum, async ([n], { peer }) => (await peer.request(Ask, 'x'.repeat(n))).length);
  expect(await Promise.all(range(1000).map((n) => toB.request(Sum, [n])))).toEqual(range(1000));
});

behaviour('a request or a reply that is too large, or in another codec, rejects', async (world) => {
  const Fetch = request('fetch', bytes(), bytes());
  const { b, toB } = await pair(world, { limits: { maxMessageSize: 3000 } }, { limits: { maxMessageSize: 4000 } });
  errorsOf(b);
  b.on(Fetch, ([thousands]) => new Uint8Array(thousands * 1000));
  expect(await toB.request(Fetch, Uint8Array.of(3))).toHaveLength(3000);
  await expect(toB.request(Fetch, Uint8Array.of(4))).rejects.toThrow(/reply to 'fetch'.*4000 B.*3000 B/);
  await expect(toB.request(Fetch, Uint8Array.of(5))).rejects.toThrow(/reply to 'fetch'.*5000 B.*4000 B/);
  const Roomy = request('fetch', bytes(), bytes(), { maxSize: 9000 });
  await expect(toB.request(Roomy, new Uint8Array(5000))).rejects.toMatchObject({ code: 'MESSAGE_TOO_LARGE' });
  const Other = request('fetch', bytes(), text());
  await expect(toB.request(Other, Uint8Array.of(1))).rejects.toMatchObject({ code: 'CODEC_MISMATCH' });
});

behaviour('validate sees requests and replies, and may itself await a request', async (world) => {
  class Censor {
    async validate(ctx: Context) {
      if (ctx.is(Ask)) return ctx.read(Ask) !== 'rude';
      return !ctx.is(Ask.reply) || (await ctx.peer.request(Sum, [ctx.read(Ask.reply).length])) < 5;
    }
  }
  const { b, toB } = await pair(world, { plugins: [Censor] }, { plugins: [Censor] });
  b.on(Ask, (word) => word);
  b.on(Sum, ([n]) => n);
  expect(await toB.request(Ask, 'fine')).toBe('fine');
  await expect(toB.request(Ask, 'rude')).rejects.toThrow(/peer refused 'ask'/);
  await expect(toB.request(Ask, 'lengthy')).rejects.toThrow(/refused the reply/);
});

behaviour('replies past the send buffer wait, and all arrive', async (world) => {
  const Fetch = request('fetch', json<number>(), bytes());
  const { b, toB } = await pair(world, {}, { limits: { sendBuffer: 300_000 } });
  let mostQueued = 0;
  b.on(Fetch, (_, { peer }) => {
    mostQueued = Math.max(mostQueued, peer.stats.queued);
    return new Uint8Array(200_000);
  });
  const replies = await Promise.all(range(100).map((n) => toB.request(Fetch, n, { timeout: 50_000 })));
  expect(replies.every((reply) => reply.length === 200_000)).toBe(true);
  expect(mostQueued).toBeLessThan(310_000);
});

behaviour('a request that was received still gets its reply while its handler’s node closes', async (world) => {
  const { b, toB } = await pair(world);
  const started = latch();
  b.on(Ask, async (word) => {
    started.open();
    await world.sleep(700);
    return word;
  });
  const reply = toB.request(Ask, 'late');
  await started.opened;
  await b.close();
  expect(await reply).toBe('late');
});

test('each request gets the whole of its timeout, whatever became of those before it', () =>
  onSim(async (world) => {
    const Wait = request<number, void>('wait');
    const { b, toB } = await pair(world, { limits: { requestTimeout: 1000 } });
    b.on(Wait, (delay) => world.sleep(delay));
    const clock = b.get(Clock);
    const lasted = async (after: number, delay: number, options?) => {
      await world.sleep(after);
      const start = clock.now();
      const code = await toB.request(Wait, delay, options).catch((error) => error.code);
      return code === 'TIMEOUT' ? clock.now() - start : 'answered';
    };
    const calls = [
      lasted(0, 0),
      lasted(300, 5000),
      lasted(400, 5000, { timeout: 50 }),
      lasted(600, 700),
      lasted(700, 5000),
    ];
    expect(await Promise.all([...calls, lasted(4000, 5000)])).toEqual(['answered', 1000, 50, 'answered', 1000, 1000]);
  }));
