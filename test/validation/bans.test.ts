import { Container } from 'inversify';
import { Clock, configure, createNode, inject, message, type Peer, Store, text } from 'peerbus';
import { type Simulation, simulate } from 'peerbus/sim';
import { Validation, type ValidationOptions } from 'peerbus/validation';
import { expect, test, vi } from 'vitest';
import { MemoryStore } from '../../src/platform/memory-store.js';
import { folder } from '../support/folder.js';
import { Lines } from '../support/line-link.js';
import { behaviour, errorsOf, latch, onTcp, pair, range, recordingLogger } from '../support/world.js';

const MINUTE = 60_000;
const IP = '203.0.113.7';
const ID = 'ab'.repeat(32);
const BANNED = { code: 'REFUSED', cause: { code: 'BANNED' } };

const inSim = (body: (sim: Simulation) => Promise<void>) => () =>
  simulate({ seed: 4, timeLimit: 1000 * MINUTE, defaults: { logger: false } }, body);

async function guard(sim: Simulation, options: ValidationOptions = {}) {
  const node = await sim.add({ plugins: [configure(Validation, options)] });
  return { node, validation: node.get(Validation) };
}

const targetsOf = (validation: Validation) => validation.bans().map(({ target }) => target);

test(
  'a score halves every ten minutes, and 100 points ban for an hour',
  inSim(async (sim) => {
    const { validation } = await guard(sim);
    const heard: unknown[] = [];
    validation.events.on('penalty', ({ score }) => heard.push(Math.round(score)));
    validation.events.on('ban', ({ target, reason }) => heard.push(`ban ${target}: ${reason}`));
    validation.events.on('unban', (_, cause) => heard.push(cause));

    validation.penalize(ID, 80, 'first');
    await sim.sleep(10 * MINUTE);
    validation.penalize(ID, 50, 'second');
    expect(validation.isBanned(ID)).toBe(false);
    validation.penalize(ID, 10, 'third\n');
    await sim.sleep(60 * MINUTE - 1);
    validation.penalize(ID, 100, 'while banned');
    expect([validation.isBanned(ID), validation.score(ID)]).toEqual([true, 100]);
    await sim.sleep(2);
    expect([validation.isBanned(ID), validation.score(ID)]).toEqual([false, 0]);
    expect(heard).toEqual([80, 90, 100, `ban ${ID}: third\\u{a}`, 'expired']);
  }),
);

test(
  'an offender cannot come back under a new id from its IP, until its ban is lifted',
  inSim(async (sim) => {
    const { node, validation } = await guard(sim);
    const [offender, twin, stranger] = [await sim.add({ ip: IP }), await sim.add({ ip: IP }), await sim.add()];
    const links = await Promise.all([offender, twin, stranger].map((each) => each.connect(node.addresses)));
    validation.penalize(offender.id, 100, 'spam');
    for (const link of links.slice(0, 2)) expect(await link.closed).toMatchObject({ code: 'BANNED' });
    expect([[...node.peers.keys()], targetsOf(validation)]).toEqual([[stranger.id], [offender.id, IP]]);
    await expect(twin.connect(node.addresses)).rejects.toMatchObject(BANNED);
    expect([validation.unban(offender.id), validation.unban(offender.id)]).toEqual([true, false]);
    await twin.connect(node.addresses);
  }),
);

test.each([{ banIps: false }, { exempt: [IP] }])('with %j a score bans the id alone', (options) =>
  inSim(async (sim) => {
    const { node, validation } = await guard(sim, options);
    const offender = await sim.add({ ip: IP });
    await offender.connect(node.addresses);
    validation.penalize(offender.id, 100, 'spam');
    expect(targetsOf(validation)).toEqual([offender.id]);
  })(),
);

test(
  "an exempt id gets no points, and stays through its neighbour's ban but not through ban()",
  inSim(async (sim) => {
    const [friend, offender] = [await sim.add({ ip: IP }), await sim.add({ ip: IP })];
    const { node, validation } = await guard(sim, { exempt: [friend.id.toUpperCase()] });
    const [kept] = await Promise.all([friend, offender].map((each) => each.connect(node.addresses)));
    for (const { id } of [friend, offender]) validation.penalize(id, 100, 'spam');
    await sim.sleep(MINUTE);
    expect([[...node.peers.keys()], validation.score(friend.id)]).toEqual([[friend.id], 0]);
    validation.ban(IP);
    expect(await kept.closed).toMatchObject({ code: 'BANNED' });
  }),
);

test('loopback is never banned, and an id need not be hex', () =>
  onTcp(async (world) => {
    const node = await world.add({
      plugins: [Lines, Validation],
      listen: ['lines://127.0.0.1:0', 'tcp://127.0.0.1:0'],
    });
    for (const address of node.addresses) await (await world.add({ plugins: [Lines] })).connect(address);
    await world.until(() => node.peers.size === 2);
    const ids = [...node.peers.keys()];
    expect(ids.join()).toContain('line-');
    for (const id of ids) node.get(Validation).penalize(id, 100, 'spam');
    await world.until(() => node.peers.size === 0);
    expect(targetsOf(node.get(Validation))).toEqual(ids);
  }));

test("a relayed peer does not get its relay's IP banned", async () => {
  await using node = await createNode({ plugins: [Validation] });
  const peer = { id: ID, address: `tcp://${IP}:1`, features: { relayed: true }, abort() {} };
  node.get(Validation).penalize(peer as never, 100, 'spam');
  expect(targetsOf(node.get(Validation))).toEqual([ID]);
});

behaviour('a ban that comes while another plugin is admitting the peer still ends its link', async (world) => {
  const [asked, answer] = [latch(), latch()];
  class Slow {
    validation = inject(Validation);
    admit = () => Promise.resolve(asked.open()).then(() => answer.opened);
  }
  const [a, b] = [await world.add(), await world.add({ plugins: [Slow] })];
  const left = latch<unknown>();
  b.events.on('peerDisconnect', (_, reason) => left.open(reason));
  a.connect(b.addresses).catch(() => {});
  await asked.opened;
  b.get(Validation).ban(a.id);
  await world.sleep(1);
  answer.open();
  expect(await left.opened).toMatchObject({ code: 'BANNED' });
});

test(
  'a sender that leaves before a slow rule rejects its message is banned all the same',
  inSim(async (sim) => {
    const Claim = message('claim', text());
    const { node, validation } = await guard(sim);
    validation.addCheck(Claim, () => sim.sleep(4000).then(() => 'reject'), { penalty: 100 });
    const sender = await sim.add({ ip: IP });
    const peer: Peer = await sender.connect(node.addresses);
    await peer.send(Claim, 'false');
    await sim.sleep(1000);
    peer.abort();
    await sim.sleep(4000);
    expect(targetsOf(validation)).toEqual([sender.id, IP]);
  }),
);

test(
  'bans survive a crash, for the time that they have left',
  inSim(async (sim) => {
    const { node, validation } = await guard(sim);
    const other = await sim.add({ ip: IP });
    const kept = [
      validation.ban(IP, { duration: 30 * MINUTE, reason: 'abuse' }),
      validation.ban(ID, { duration: Infinity }),
    ];
    validation.ban('brief', { duration: MINUTE });
    validation.ban('lifted');
    validation.unban('lifted');
    await sim.sleep(1);
    await sim.crash(node);
    await sim.sleep(10 * MINUTE);

    const back = await sim.restart(node);
    expect(back.get(Validation).bans()).toEqual(kept);
    await expect(other.connect(back.addresses)).rejects.toMatchObject(BANNED);
    await sim.sleep(20 * MINUTE);
    await other.connect(back.addresses);
  }),
);

test('a ban made just before close is in the data directory; exempting an offender clears its own', async () => {
  const dataDir = folder();
  const first = await createNode({ dataDir, plugins: [Validation] });
  for (const id of ['kept', 'excused']) first.get(Validation).penalize(id, 100, 'spam');
  first.get(Validation).ban(IP, { duration: Infinity });
  await first.close();
  await using node = await createNode({ dataDir, plugins: [configure(Validation, { exempt: ['excused', IP] })] });
  expect(targetsOf(node.get(Validation))).toEqual(['kept', IP]);
});

test('a saved ban that cannot be read, and a store that fails, are reported and stop nothing', async () => {
  const store = new MemoryStore();
  await store.put('validation/v1/ban/junk', Uint8Array.of(0xff));
  const container = new Container();
  container.bind(Store).toConstantValue(store);
  const { logger, lines } = recordingLogger();
  await using node = await createNode({ container, logger, plugins: [Validation] });
  expect(lines).toEqual(['warn Some saved bans cannot be read']);

  const errors = errorsOf(node);
  vi.spyOn(store, 'write').mockRejectedValueOnce(new Error('disk full'));
  node.get(Validation).ban(ID);
  await vi.waitFor(() => expect(errors[0].message).toMatch(/Validation.*disk full/));
  expect(node.get(Validation).isBanned(ID)).toBe(true);
});

test(
  "a flood of new ids pushes out neither a high score, an IP's ban, nor the application's",
  inSim(async (sim) => {
    const { node, validation } = await guard(sim, { maxBans: 3, maxTracked: 10 });
    const offender = await sim.add({ ip: IP });
    await offender.connect(node.addresses);
    validation.penalize(offender.id, 100, 'spam');
    validation.penalize('nearly', 90, 'spam');
    for (const id of ['x', 'y', 'z']) validation.ban(id);
    for (const n of range(500)) validation.penalize(`low-${n}`, 20, 'spam');
    for (const n of range(500)) validation.penalize(`high-${n}`, 100, 'spam');

    const expected = [IP, 'x', 'y', 'z', 'high-497', 'high-498', 'high-499'];
    expect([targetsOf(validation), validation.score('nearly')]).toEqual([expected, 90]);
    expect(range(500).filter((n) => validation.score(`low-${n}`) > 0).length).toBeLessThan(10);
    expect(() => validation.ban('w')).toThrow(expect.objectContaining({ code: 'TOO_MANY_BANS' }));
    expect(validation.ban('z', { reason: 'again' }).reason).toBe('again');

    await sim.sleep(1);
    const keys = [];
    for await (const [key] of node.get(Store).entries({ prefix: 'validation/' })) keys.push(key);
    expect(keys).toEqual(expected.map((target) => `validation/v1/ban/${target}`).sort());
  }),
);

test.each([
  [` 0x${ID.toUpperCase()}\n`, ID],
  ['cd'.repeat(64), 'cd'.repeat(64)],
  [` ${IP} `, IP],
  [`::ffff:${IP}`, IP],
  ['[2001:DB8:0:1::9]', '2001:db8:0:1::/64'],
  ['2001:db8:0:1::/64', '2001:db8:0:1::/64'],
])('ban(%j) is a ban on %s', async (typed, target) => {
  await using node = await createNode({ plugins: [Validation] });
  const validation = node.get(Validation);
  expect(validation.ban(typed).target).toBe(target);
  expect([validation.isBanned(typed), validation.isBanned(target), validation.unban(typed)]).toEqual([
    true,
    true,
    true,
  ]);
});

test('what would ban nobody, or is no number, is refused', async () => {
  await using node = await createNode({ plugins: [Validation] });
  const validation = node.get(Validation);
  const targets = ['', '127.0.0.1', '::1', '10.0.0.256', '10.0.0.0/8', `${IP}:80`, 'a.example', `tcp://${ID}@${IP}:1`];
  const calls = [
    ...[...targets, node.id, undefined].map((target) => () => validation.ban(target)),
    ...[-1, Number.NaN, Infinity, '5'].map((points) => () => validation.penalize(ID, points as number, 'why')),
    () => validation.penalize(undefined, 1, 'why'),
    () => validation.ban(ID, { duration: 0 }),
    () => validation.ban(ID, { durtion: 5 } as never),
  ];
  for (const call of calls) expect(call).toThrow(expect.objectContaining({ code: 'BAD_OPTION' }));
  expect([validation.bans(), validation.score(ID)]).toEqual([[], 0]);
});

test('it holds a timer only while someone waits to hear of the end of a ban', async () => {
  await using node = await createNode({ plugins: [Validation] });
  const [validation, clock] = [node.get(Validation), node.get(Clock)];
  const timers = new Set();
  vi.spyOn(clock, 'after').mockImplementation((_, callback) => {
    timers.add(callback);
    return { cancel: () => timers.delete(callback) };
  });
  validation.penalize('scored', 50, 'spam');
  validation.ban(ID);
  expect(timers.size).toBe(0);
  const remove = validation.events.on('unban', () => {});
  expect(timers.size).toBe(1);
  remove();
  expect(timers.size).toBe(0);
  validation.events.on('unban', () => {});
  validation.unban(ID);
  expect(timers.size).toBe(0);
});

behaviour('with no rule, or a synchronous one, the hook is synchronous', async (world) => {
  const Note = message('note', text());
  const { b, toB } = await pair(world, {}, { plugins: [Validation] });
  const validation = b.get(Validation);
  const verdicts: unknown[] = [];
  b.on(Note, (_, ctx) => {
    verdicts.push(validation.validate(ctx));
    validation.addCheck(Note, () => 'ignore');
    verdicts.push(validation.validate(ctx));
  });
  await toB.send(Note, '');
  await world.until(() => verdicts.length > 0);
  expect(verdicts).toEqual([true, false]);
});
