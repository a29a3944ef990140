import fc from 'fast-check';
import { Clock, Cryptography, Identity, message, Seams, text } from 'peerbus';
import { Validation } from 'peerbus/validation';
import { expect, vi } from 'vitest';
import { peerbus } from '#proto/broadcast';
import { runs } from '../support/fuzz.js';
import { simulated } from '../support/simulator.js';
import { errorsOf, range } from '../support/world.js';
import { add, chain, type Listener, News } from './audience.js';
import { impostor } from './impostor.js';

const scoreAt = ({ node }: Listener, of: { node: { id: string } }) =>
  Math.round(node.get(Validation).score(of.node.id));
const rejectLies = (line: string) => (line.includes('lie') ? 'reject' : 'accept');

simulated('a forged signature takes no place in the cache, and costs its sender', async (sim) => {
  const [victim, behind] = await chain(sim, 2);
  const [author, forger] = [await impostor(sim, victim), await impostor(sim, victim)];
  const real = author.write('real');
  await forger.push({ ...real, signature: forger.write('').signature });
  await sim.sleep(100);
  expect([victim.drops, scoreAt(victim, forger), scoreAt(victim, author)]).toEqual([['forged'], 50, 0]);
  await author.push(real);
  await forger.push(forger.write('in your name', { author: author.node.get(Identity).publicKey }));
  await sim.sleep(100);
  expect([victim.heard, behind.heard, victim.node.peers.has(forger.node.id)]).toEqual([['real'], ['real'], false]);
});

simulated('the signature covers the type, codec, channel, expiry and payload', async (sim) => {
  const victim = await add(sim);
  victim.broadcast.subscribe('room');
  const changes = [
    { name: 'other' },
    { codec: 'json' },
    { channel: 'room' },
    { ttl: 59_999 },
    { payload: Uint8Array.of(1) },
  ];
  for (const change of [...changes, undefined]) {
    const author = await impostor(sim, victim);
    const nonce = new Uint8Array(8);
    const expires = victim.node.get(Clock).wall() + 1000;
    const { signature } = author.write('a', { nonce, expires });
    await author.push({ ...author.write('a', { nonce, ...(change ? { expires, ...change } : {}) }), signature });
  }
  await sim.sleep(100);
  expect([victim.heard, victim.drops]).toEqual([[], range(6).map(() => 'forged')]);
});

simulated('a duplicate is never verified', async (sim) => {
  const victim = await add(sim);
  const sender = await impostor(sim, victim);
  const copy = sender.write('again');
  const verify = vi.spyOn(victim.node.get(Cryptography), 'verify');
  for (const _ of range(10)) await sender.push(copy);
  await sim.sleep(100);
  const verified = verify.mock.calls.length;
  verify.mockRestore();
  expect([verified, victim.broadcast.stats.duplicates]).toEqual([1, 9]);
});

simulated('liars that announce first, with any size, delay a pull by seconds at most', async (sim) => {
  const [holder, victim] = [await add(sim), await add(sim)];
  const author = await impostor(sim, holder);
  const copy = author.write('wanted');
  for (const n of range(7)) {
    const liar = await impostor(sim, victim);
    sim.sleep(5000 - sim.now()).then(() => liar.offer([copy.id], 4000));
    if (n === 0) sim.sleep(5100 - sim.now()).then(() => liar.push({ ...copy, signature: new Uint8Array(64) }));
  }
  await sim.sleep(5200 - sim.now());
  await author.push(copy);
  await sim.sleep(100);
  await holder.node.connect(victim.node.addresses);
  await sim.sleep(4500);
  expect(victim.heard).toEqual(['wanted']);
});

simulated('a flood of announcements is bounded, costs its sender, and holds up nobody else', async (sim) => {
  const [a, , victim] = await chain(sim, 3, { mode: 'kadcast' });
  const flooder = await impostor(sim, victim);
  for (const _ of range(18)) await flooder.offer(range(1024).map(() => sim.random.bytes(16)));
  await a.broadcast.publish(News, 'through');
  await sim.sleep(300);
  expect([victim.heard, victim.drops]).toEqual([['through'], ['too-many-announced', 'too-many-announced']]);
  await sim.sleep(12_000);
  expect([Buffer.concat(flooder.pulls).length / 16, scoreAt(victim, flooder)]).toEqual([512, 25]);
});

simulated('a peer cannot pull one message without end', async (sim) => {
  const holder = await add(sim);
  const greedy = await impostor(sim, holder);
  const { id } = await holder.broadcast.publish(News, 'large');
  await greedy.pull(Buffer.from(id.repeat(100), 'hex'));
  await sim.sleep(100);
  expect([greedy.copies.length, scoreAt(holder, greedy)]).toEqual([1 + 3, 5]);
});

simulated('a made-up duty, a bad name or a broken list is malformed, and costs its sender', async (sim) => {
  const victim = await add(sim, { mode: 'kadcast' });
  type Impostor = Awaited<ReturnType<typeof impostor>>;
  const attacks: ((sender: Impostor) => Promise<unknown>)[] = [
    (sender) => sender.push({ ...sender.write('a'), duty: 200 }),
    (sender) => sender.push(sender.write('a', { name: '', opcode: 5 })),
    (sender) => sender.push(sender.write('a', { channel: 'c'.repeat(257) })),
    (sender) => sender.push(sender.write('a', { expires: Number.NaN })),
    (sender) => sender.push(sender.write('a', { nonce: new Uint8Array(4000) })),
    (sender) => sender.offer([new Uint8Array(32)]),
    (sender) => sender.pull(new Uint8Array(15)),
  ];
  for (const attack of attacks) {
    const sender = await impostor(sim, victim);
    await attack(sender);
    await sim.sleep(100);
    expect([victim.drops.splice(0), scoreAt(victim, sender)]).toEqual([['malformed'], 25]);
  }
  expect(victim.heard).toEqual([]);
});

simulated('no garbled frame makes an error, or a delivery of something unsigned', async (sim) => {
  const victim = await add(sim);
  const errors = errorsOf(victim.node);
  vi.spyOn(victim.node.get(Validation), 'penalize').mockImplementation(() => {});
  const sender = await impostor(sim, victim);
  const frames = fc.tuple(fc.constantFrom('copy', 'announce', 'pull', 'status'), fc.uint8Array({ maxLength: 40 }));
  for (const [name, frame] of fc.sample(frames, runs(500))) await sender.send(name, frame);
  for (const _ of range(500)) {
    const { body, signature } = sender.write('intact');
    body[sim.random.int(body.length)] ^= 1 + sim.random.int(255);
    await sender.push({ body, signature });
  }
  await sender.push(sender.write('intact'));
  await sim.sleep(100);
  expect([victim.heard, errors]).toEqual([['intact'], []]);
});

simulated('a reject costs the author and a forwarder that vouched, but no forwarder without a rule', async (sim) => {
  const [author, innocent, judge, behind] = await chain(sim, 4);
  judge.node.get(Validation).addCheck(News, rejectLies);
  await author.broadcast.publish(News, 'a lie');
  await sim.sleep(100);
  expect([scoreAt(judge, author), scoreAt(judge, innocent)]).toEqual([20, 0]);

  innocent.node.get(Validation).addCheck(News, () => 'accept');
  await author.broadcast.publish(News, 'another lie');
  await sim.sleep(100);
  expect([scoreAt(judge, author), scoreAt(judge, innocent)]).toEqual([40, 20]);
  await sim.sleep(40_000);
  expect([judge.heard, behind.heard, judge.drops]).toEqual([[], [], ['refused', 'refused']]);
});

simulated('a rejected message does not take the duplicate key of a good one', async (sim) => {
  const [forger, victim, honest] = await chain(sim, 3);
  victim.node.get(Validation).addCheck(News, rejectLies);
  victim.broadcast.deduplicate(News, (line) => line.slice(0, 3));
  await forger.broadcast.publish(News, 'tx1: a lie');
  await sim.sleep(100);
  await honest.broadcast.publish(News, 'tx1: true');
  await sim.sleep(100);
  expect(victim.heard).toEqual(['tx1: true']);
});

simulated('a peer cannot censor a message by bringing it while past its own rate limit', async (sim) => {
  const victim = await add(sim);
  victim.node.get(Validation).addRateLimit({ type: News, perSecond: 1 });
  const [author, censor] = [await impostor(sim, victim), await impostor(sim, victim)];
  const copy = author.write('inconvenient');
  await censor.push(censor.write('filler'));
  await censor.push(copy);
  await sim.sleep(100);
  await author.push(copy);
  await sim.sleep(100);
  expect([victim.heard, victim.drops]).toEqual([['filler', 'inconvenient'], ['refused']]);
});

simulated("a peer past its own rate limit cannot spend an author's, by bringing one message again", async (sim) => {
  const victim = await add(sim);
  const validation = victim.node.get(Validation);
  validation.addRateLimit({ type: News, by: 'origin', perSecond: 0.1, burst: 3, penalty: 20 });
  validation.addRateLimit({ type: News, by: 'peer', perSecond: 1 });
  const [author, censor] = [await impostor(sim, victim), await impostor(sim, victim)];
  const copy = author.write('inconvenient');
  await censor.push(censor.write('filler'));
  for (const _ of range(10)) {
    await censor.push(copy);
    await sim.sleep(10);
  }
  await author.push(copy);
  await sim.sleep(100);
  expect([victim.heard, scoreAt(victim, author)]).toEqual([['filler', 'inconvenient'], 0]);
});

simulated('copies nested in a copy are not unpacked, since each level would hold all below it', async (sim) => {
  const victim = await add(sim);
  const sender = await impostor(sim, victim);
  let copy = sender.write('innermost');
  for (const _ of range(5)) {
    const payload = peerbus.broadcast.Copy.encode(copy).finish();
    copy = sender.write('', { name: 'broadcast/copy', codec: 'bytes', payload });
  }
  await sender.push(copy);
  await sim.sleep(100);
  expect([victim.heard, victim.drops]).toEqual([[], ['not-gossip']]);
});

simulated('a node whose own handlers hold up a link does not blame the peer for unanswered pulls', async (sim) => {
  const Job = message('job', text(), { gossip: true, priority: 'low' });
  const [author, forwarder, slow] = await chain(sim, 3, { mode: 'kadcast' });
  slow.node.get(Seams).addDoorkeeper({ maySeat: ({ id }) => id !== author.node.id });
  const outage = sim.sleep(80_000);
  let done = 0;
  slow.node.on(Job, () => outage.then(() => done++));
  for (const count of [300, 70, 70, 70, 70, 70]) {
    for (const n of range(count)) author.broadcast.publish(Job, `${n}`);
    await sim.sleep(13_000);
  }
  expect(scoreAt(slow, forwarder)).toBe(0);
  await sim.sleep(5000);
  expect(done).toBe(650);
});

simulated('a node forwards nothing that its own definition of the type forbids', async (sim) => {
  const [a, b, c] = await chain(sim, 3);
  const Order = message('order', text(), { gossip: true });
  const got: unknown[] = [];
  const errors = errorsOf(b.node);
  b.node.on(message('order', text()), () => {});
  c.node.on(Order, (value) => got.push(value));
  const far = await add(sim);
  await far.node.connect(a.node.addresses);
  for (const author of [a, far]) await author.broadcast.publish(Order, 'obey');
  await sim.sleep(10_000);
  expect([got, errors.map(({ code }) => code)]).toEqual([[], ['REFUSED']]);
});

simulated('unknown types are forwarded within a rate for each link, which known types do not use up', async (sim) => {
  const Odd = message('odd', text(), { gossip: true });
  const [a, b, c] = [await add(sim), await add(sim, { unknownRate: 2 }), await add(sim)];
  await sim.link('chain');
  const got: string[] = [];
  c.node.on(Odd, (line) => got.push(line));
  for (const n of range(30)) for (const type of [News, Odd]) a.broadcast.publish(type, `${n}`);
  await sim.sleep(100);
  expect([c.heard.length, got.length]).toEqual([30, 10]);
  expect(b.drops).toEqual(range(20).map(() => 'rate-limit'));
});

simulated(
  'an author cannot get a forwarder penalised with messages that expire before they are pulled',
  async (sim) => {
    const [author, forwarder, puller] = await chain(sim, 3, { mode: 'kadcast' });
    for (const n of range(100)) author.broadcast.publish(News, `${n}`, { ttl: 1 });
    await sim.sleep(15_000);
    expect([puller.broadcast.stats.pulls, puller.heard, scoreAt(puller, forwarder)]).toEqual([100, [], 0]);
  },
);

simulated('a message that its clock rules out is not pulled from one link after another', async (sim) => {
  const [a, b] = await chain(sim, 2);
  const ahead = await add(sim, {}, { skew: 600_000 });
  await ahead.node.connect(a.node.addresses);
  await a.broadcast.publish(News, 'stale');
  await ahead.node.connect(b.node.addresses);
  await sim.sleep(10_000);
  expect([ahead.drops, ahead.broadcast.stats.pulls]).toEqual([['expired'], 0]);
});

simulated('a node that too many have picked asks the rest to pick another', async (sim) => {
  const hub = await add(sim, { mode: 'kadcast' });
  const answers: Promise<boolean>[] = [];
  for (const _ of range(34)) answers.push((await impostor(sim, hub)).pick());
  expect(await Promise.all(answers)).toEqual(range(34).map((n) => n >= 32));
});
