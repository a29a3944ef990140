import { type Context, configure, json, message, request, Seams, text } from 'peerbus';
import { check, type Drop, Validation } from 'peerbus/validation';
import { expect, test } from 'vitest';
import { behaviour, errorsOf, latch, onTcp, pair, range } from '../support/world.js';

const News = message('news', text(), { gossip: true });
const Half = request('half', json<number>(), json<number>());

class Editor {
  @check(News)
  judge(line: string, _ctx: Context) {
    if (line === 'fake') return 'reject';
    return line === 'stale' ? 'ignore' : 'accept';
  }
}

function dropsOf(validation: Validation) {
  const reasons: Drop['reason'][] = [];
  validation.events.on('drop', ({ reason }) => reasons.push(reason));
  return reasons;
}

behaviour('@check installs Validation; ignore drops, and reject also costs points', async (world) => {
  const { a, b, toB } = await pair(world, {}, { plugins: [Editor] });
  const validation = b.get(Validation);
  const drops = dropsOf(validation);
  const seen: string[] = [];
  b.on(News, (line) => seen.push(line));
  for (const line of ['stale', 'fake', 'real']) await toB.send(News, line);
  await world.until(() => seen.length > 0);
  expect([seen, drops]).toEqual([['real'], ['ignore', 'reject']]);
  expect(validation.score(a.id)).toBeCloseTo(20, -1);
  expect([validation.hasCheck('news'), validation.hasCheck('other')]).toEqual([true, false]);
});

behaviour('five rejects in a row ban the sender, which cannot come back until it is unbanned', async (world) => {
  const { a, b, toB } = await pair(world, {}, { plugins: [Editor, configure(Validation, { halfLife: Infinity })] });
  const seen: string[] = [];
  b.on(News, (line) => seen.push(line));
  for (const line of [...range(5).map(() => 'fake'), 'real']) toB.send(News, line);
  expect(await toB.closed).toMatchObject({ code: 'BANNED', remote: true });
  expect(seen).toEqual([]);
  await expect(a.connect(b.addresses)).rejects.toMatchObject({ code: 'REFUSED', cause: { code: 'BANNED' } });
  await expect(b.connect(a.addresses)).rejects.toMatchObject({ code: 'REFUSED', cause: { code: 'BANNED' } });
  expect(b.get(Validation).unban(a.id)).toBe(true);
  expect(b.get(Validation).score(a.id)).toBe(0);
  await a.connect(b.addresses);
});

behaviour('a forwarder pays for a reject only if it vouched, and nothing refused is forwarded', async (world) => {
  const { a, b, toA } = await pair(world, {}, { plugins: [Editor] });
  const [seams, validation] = [b.get(Seams), b.get(Validation)];
  const forwarded: string[] = [];
  const deliver = (origin: string, line: string, vouched?: boolean) => {
    const carried = { name: News.name, codec: 'text', bytes: seams.encode(News, line) };
    return seams.deliver({ ...carried, peer: toA, origin, vouched, onValid: () => forwarded.push(line) });
  };

  for (const _ of range(10)) expect(await deliver('far', 'fake')).toBe('refused');
  expect([validation.isBanned('far'), validation.score(a.id)]).toEqual([true, 0]);
  expect(await deliver('far', 'from a banned author', true)).toBe('refused');
  await deliver('other', 'stale', true);
  expect(validation.score(a.id)).toBe(0);

  await deliver('other', 'fake', true);
  expect(validation.score(a.id)).toBeCloseTo(20, -1);
  expect(validation.score('other')).toBeCloseTo(20, -1);
  await deliver(a.id, 'fake', false);
  expect(validation.score(a.id)).toBeCloseTo(40, -1);
  await deliver('other', 'real');
  expect(forwarded).toEqual(['real']);
});

behaviour('a rule that throws, hangs or returns nonsense is reported, and costs the sender nothing', async (world) => {
  const { a, b, toB } = await pair(world, {}, { plugins: [Validation] });
  const validation = b.get(Validation);
  const [errors, drops] = [errorsOf(b), dropsOf(validation)];
  const late = latch<'reject'>();
  const results = {
    throws: () => JSON.parse('{'),
    rejects: () => Promise.reject('no database'),
    nonsense: () => true,
    hangs: () => late.opened,
    fine: () => 'accept',
  };
  validation.addCheck(News, (line) => results[line](), { timeout: 50 });
  const seen: string[] = [];
  b.on(News, (line) => seen.push(line));
  for (const [index, line] of Object.keys(results).entries()) {
    await toB.send(News, line);
    await world.until(() => errors.length + seen.length > index);
  }
  late.open('reject');
  await toB.ping();
  expect(errors.map(({ code }) => code)).toEqual(['PLUGIN_FAILED', 'PLUGIN_FAILED', 'BAD_PLUGIN', 'TIMEOUT']);
  expect(errors[3].message).toMatch(/'news' took more than 50 ms/);
  expect([drops, seen, validation.score(a.id)]).toEqual([['error', 'error', 'error', 'timeout'], ['fine'], 0]);
});

behaviour('requests and replies have rules of their own, and a rule can be removed', async (world) => {
  const { a, b, toB } = await pair(world, { plugins: [Validation] }, { plugins: [Validation] });
  b.on(Half, (n) => n / 2);
  const remove = b.get(Validation).addCheck(Half, async (n) => (n > 0 ? 'accept' : 'ignore'));
  a.get(Validation).addCheck(Half.reply, (n) => (Number.isInteger(n) ? 'accept' : 'reject'), { penalty: 60 });
  expect(await toB.request(Half, 4)).toBe(2);
  for (const n of [-4, 3]) await expect(toB.request(Half, n)).rejects.toMatchObject({ code: 'REFUSED' });
  expect(a.get(Validation).score(b.id)).toBeCloseTo(60, -1);
  remove();
  expect([await toB.request(Half, -4), b.get(Validation).hasCheck('half')]).toEqual([-2, false]);
});

behaviour('another codec or kind gets past no rule; only what will not decode costs points', async (world) => {
  const { a, b, toB } = await pair(world, {}, { plugins: [Validation] });
  const validation = b.get(Validation);
  const [errors, drops] = [errorsOf(b), dropsOf(validation)];
  validation.addCheck(Half, () => 'accept');
  await toB.send(message('half', json()), 1);
  await expect(toB.request(request('half'), 1)).rejects.toMatchObject({ code: 'REFUSED' });
  expect(validation.score(a.id)).toBe(0);
  const Broken = request('half', { ...text(), name: 'json' }, json());
  await expect(toB.request(Broken, '{')).rejects.toMatchObject({ code: 'REFUSED' });
  expect(drops).toEqual(['mismatch', 'mismatch', 'undecodable']);
  expect(errors.map(({ code }) => code)).toEqual(['CODEC_MISMATCH', 'CODEC_MISMATCH', 'DECODE_FAILED']);
  expect(validation.score(a.id)).toBeCloseTo(20, -1);
});

behaviour('rules run in turn until one refuses, and messages keep their order', async (world) => {
  const Count = message('count', json<number>());
  const { b, toB } = await pair(world, {}, { plugins: [Validation] });
  const [asked, seen]: number[][] = [[], []];
  b.get(Validation).addCheck(Count, (n) => world.sleep(n % 5).then(() => (n % 2 ? 'ignore' : 'accept')));
  b.get(Validation).addCheck(Count, (n) => (asked.push(n) && n % 3 ? 'ignore' : 'accept'));
  b.on(Count, (n) => seen.push(n));
  for (const n of range(601)) await toB.send(Count, n);
  await world.until(() => seen.includes(600));
  expect(seen).toEqual(range(101).map((n) => n * 6));
  expect(asked).toHaveLength(301);
});

test("a node's own messages are checked, but it never penalises itself", () =>
  onTcp(async (world) => {
    const node = await world.add({ plugins: [Editor] });
    const seen: string[] = [];
    node.on(News, (line) => seen.push(line));
    for (const line of [...range(10).map(() => 'fake'), 'real']) await node.broadcast(News, line, { self: true });
    await world.until(() => seen.length > 0);
    expect([seen, node.get(Validation).score(node.id)]).toEqual([['real'], 0]);
  }));

test('@check refuses what is no type, and a misspelt option', () => {
  for (const given of [undefined, 'news', Editor]) {
    expect(() => check(given as never)).toThrow(expect.objectContaining({ code: 'BAD_OPTION' }));
  }
  expect(() => check(News, { timeuot: 1 } as never)).toThrow("Did you mean 'timeout'?");
});
