import fc from 'fast-check';
import { Clock, type LocalNode, Seams } from 'peerbus';
import type { Simulation } from 'peerbus/sim';
import { Validation } from 'peerbus/validation';
import { expect, test } from 'vitest';
import { runs } from '../support/fuzz.js';
import { errorsOf, range } from '../support/world.js';
import { Find, impostor, Meet, Put, RawFind, recordOf, signedValue } from './impostor.js';
import { dialsOf, idsOf, inSim, join, kad, penaltiesOf, utf8 } from './network.js';

interface Cast {
  sim: Simulation;
  node: LocalNode;
  /** In the node's table. */
  liar: LocalNode;
  /** Not in it. */
  bystander: LocalNode;
  penalties: ReturnType<typeof penaltiesOf>;
}

function scene(name: string, body: (cast: Cast) => Promise<void>) {
  const run = async (sim: Simulation) => {
    const [node, liar, bystander] = [await join(sim), await impostor(sim), await join(sim)];
    await kad(node).add(liar.addresses);
    await body({ sim, node, liar, bystander, penalties: penaltiesOf(node) });
  };
  test(name, () => inSim(run, { offences: true, secure: true }));
}

const blames = (liar: LocalNode, reason: RegExp) => [{ id: liar.id, reason: expect.stringMatching(reason) }];
const inAMinute = (node: LocalNode) => node.get(Clock).wall() + 60_000;

scene('a true record from another implementation is followed', async ({ node, liar, bystander, penalties }) => {
  liar.on(Find, () => ({ records: [recordOf(bystander)] }));
  expect(idsOf(await kad(node).closest(bystander.id))).toEqual([bystander.id, liar.id]);
  expect(penalties).toEqual([]);
});

scene('a forged record is not dialed, and a second one gets its sender banned', async (cast) => {
  const { node, liar, bystander, penalties } = cast;
  liar.on(Find, () => ({ records: range(10).map((seq) => recordOf(bystander, { seq }, liar)) }));
  const dials = dialsOf(node);
  expect(idsOf(await kad(node).closest(bystander.id))).toEqual([liar.id]);
  expect([dials, penalties]).toEqual([[], blames(liar, /forged/)]);
  await kad(node).closest(bystander.id);
  expect([node.get(Validation).isBanned(liar.id), kad(node).table.size]).toEqual([true, 0]);
});

scene("a peer cannot give another's record as its own, or take back its own", async (cast) => {
  const { node, liar, bystander, penalties } = cast;
  const peer = await liar.connect(node.addresses);
  await peer.request(Meet, { record: recordOf(bystander), confirm: true });
  expect([idsOf(kad(node).table.entries()), penalties]).toEqual([[liar.id], blames(liar, /another node's/)]);
  for (const seq of [5, 4]) await peer.request(Meet, { record: recordOf(liar, { seq }), confirm: true });
  expect(kad(node).table.get(liar.id)?.seq).toBe(5);
});

scene("a node that advertises another's address does not enter", async ({ sim, node, bystander }) => {
  const squatter = await impostor(sim);
  const record = recordOf(squatter, { addresses: bystander.addresses });
  await (await squatter.connect(node.addresses)).request(Meet, { record, confirm: true });
  await sim.sleep(1000);
  expect(kad(node).table.size).toBe(1);
});

for (const [name, reply] of Object.entries({
  'more records than were asked for': (node: LocalNode) => ({ records: range(21).map(() => recordOf(node)) }),
  'a record over its limit': (node: LocalNode) => ({ records: [recordOf(node, { nonce: new Uint8Array(1024) })] }),
  'bytes that are no record': () => ({ records: [utf8('nonsense')] }),
  'megabytes in all': () => ({ records: [new Uint8Array(2 ** 21)] }),
})) {
  scene(`a reply with ${name} is refused`, async ({ node, liar, bystander, penalties }) => {
    liar.on(Find, () => reply(bystander));
    expect(idsOf(await kad(node).closest(bystander.id))).not.toContain(bystander.id);
    expect(penalties).toEqual(blames(liar, /more|malformed/));
  });
}

scene('a reply that will not decode is refused', async ({ node, liar, penalties }) => {
  liar.on(RawFind, () => Uint8Array.of(0x0a, 0xff));
  expect(await kad(node).closest(liar.id)).toEqual([]);
  expect(penalties).toEqual(blames(liar, /malformed/));
});

scene('a stranger cannot point the node at a private address, unless one NAT hides both', async (cast) => {
  const { sim, node, liar, penalties } = cast;
  const inner = await join(sim, undefined, {}, { ip: '10.0.0.7' });
  liar.on(Find, () => ({ records: [recordOf(inner)] }));
  const dials = dialsOf(node);
  await kad(node).closest(inner.id);
  expect([dials, penalties]).toEqual([[], []]);
  node.get(Seams).advertise([`sim://${sim.info(liar).ip}:5000`]);
  await kad(node).closest(inner.id);
  expect(dials).toContainEqual(expect.stringMatching(/^10\.0\.0\.7:/));
});

scene('records that all name one host get it 16 dials, and then one in 5 s', async ({ sim, node, liar }) => {
  const victim = await sim.add();
  const { ip } = sim.info(victim);
  const puppets = await sim.addMany(20);
  const records = puppets.map((puppet, n) => recordOf(puppet, { addresses: [`sim://${ip}:${n + 1}`] }));
  liar.on(Find, () => ({ records }));
  const dials = dialsOf(node);
  const start = sim.now();
  for (const _ of range(5)) await kad(node).closest(liar.id);
  expect(dials.length).toBeGreaterThanOrEqual(16);
  expect(dials.length).toBeLessThanOrEqual(16 + (sim.now() - start) / 5000);
});

scene('a forged value is neither held nor returned', async ({ node, liar, bystander, penalties }) => {
  const value = signedValue(bystander, { expires: inAMinute(node), data: utf8('lie') }, liar);
  const peer = await liar.connect(node.addresses);
  await expect(peer.request(Put, { value })).rejects.toThrow(/forged/);
  liar.on(Find, () => ({ values: [value] }));
  expect(await kad(node).get('key')).toBeUndefined();
  expect(penalties).toEqual([...blames(liar, /forged/), ...blames(liar, /forged/)]);
});

scene('a true value of another key or author is not returned', async ({ node, liar, bystander, penalties }) => {
  liar.on(Find, () => ({ values: [signedValue(liar, { expires: inAMinute(node), data: utf8('true') })] }));
  expect(await kad(node).get('key')).toEqual(utf8('true'));
  expect(await kad(node).get('other')).toBeUndefined();
  expect(await kad(node).get('key', { author: bystander.id })).toBeUndefined();
  expect(penalties).toHaveLength(2);
});

scene('nobody can announce another node', async ({ node, liar, bystander }) => {
  const value = signedValue(liar, { provider: true, expires: inAMinute(node), data: recordOf(bystander) });
  liar.on(Find, () => ({ values: [value] }));
  expect(await kad(node).providers('key')).toEqual([]);
});

scene('a flood of announcements gets its sender banned', async ({ node, liar }) => {
  const peer = await liar.connect(node.addresses);
  const value = signedValue(liar, { provider: true, expires: inAMinute(node), data: recordOf(liar) });
  await Promise.allSettled(range(1500).map(() => peer.request(Put, { value })));
  expect(node.get(Validation).isBanned(liar.id)).toBe(true);
});

test('records and values with any byte changed are refused, and break nothing', () =>
  inSim(
    async (sim) => {
      const [node, liar] = [await join(sim), await impostor(sim)];
      // So that no ban cuts the test short.
      node.get(Validation).penalize = () => {};
      const errors = errorsOf(node);
      const peer = await liar.connect(node.addresses);
      const [record, value] = [recordOf(liar), signedValue(liar, { expires: inAMinute(node), data: utf8('value') })];
      const changes = fc.sample(fc.tuple(fc.nat(), fc.integer({ min: 1, max: 255 })), runs(100));
      for (const [place, mask] of changes) {
        const changed = (bytes: Uint8Array) =>
          bytes.map((byte, n) => (n === place % bytes.length ? byte ^ mask : byte));
        await peer.request(Meet, { record: changed(record), confirm: true });
        await expect(peer.request(Put, { value: changed(value) })).rejects.toThrow(/forged|malformed/);
      }
      await expect(peer.request(Find, { target: utf8('short') })).rejects.toThrow(/no position/);
      expect([kad(node).table.size, errors]).toEqual([0, []]);
    },
    { offences: true },
  ));
