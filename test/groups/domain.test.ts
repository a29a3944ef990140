import { message, text } from 'peerbus';
import { Groups } from 'peerbus/groups';
import { simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';
import { range } from '../support/world.js';

const Note = message('note', text());

const withDomain = (name, body) =>
  test(name, () =>
    simulate({ seed: 1, timeLimit: 7_200_000 }, async (sim) => {
      const node = await sim.add({ plugins: [Groups] });
      const others = await sim.addMany(4, (index) => ({ name: `n${index}` }));
      const at = (...indexes) => indexes.flatMap((index) => others[index].addresses);
      const domain = node.get(Groups).domain([...at(0, 1, 2), node.id]);
      await domain.waitFor(3);
      await body({ sim, node, others, at, domain });
    }),
  );

withDomain('an update keeps the links that stay, and lets the others go', async ({ sim, node, others, at, domain }) => {
  const log = [];
  for (const name of ['add', 'remove', 'up', 'down'])
    domain.events.on(name, (id) => log.push(`${name} ${sim.info(id).name}`));
  const staying = node.peers.get(others[1].id);
  domain.update([others[1].id, ...at(2, 3)]);
  domain.remove(others[2].id);
  await sim.sleep(60_000);
  expect(log).toEqual(['down n0', 'remove n0', 'add n3', 'down n2', 'remove n2', 'up n3']);
  expect([domain.members, [...node.peers.keys()]]).toEqual(range(2).map(() => [others[1].id, others[3].id]));
  expect(domain.alive[0]).toBe(staying);
});

withDomain(
  'picks are uniform among the living, and a broadcast reaches members alone',
  async ({ sim, node, others, domain }) => {
    await node.connect(others[3].addresses);
    await sim.stop('n0');
    await sim.sleep(100);
    const picks = range(1000).map(() => sim.info(domain.pick(1)[0]).name);
    expect(new Set(picks)).toEqual(new Set(['n1', 'n2']));
    expect(picks.filter((name) => name === 'n1').length).toBeCloseTo(500, -2);
    expect([domain.pick(0).length, domain.pick(9).length]).toEqual([0, 2]);
    expect((await domain.broadcast(Note, 'hi', { except: [others[1].id] })).sent.map(({ id }) => id)).toEqual([
      others[2].id,
    ]);
  },
);

withDomain(
  'a member that is down for an hour is dialed sparingly, and found again',
  async ({ sim, node, others, domain }) => {
    await sim.stop('n0');
    let dials = 0;
    node.events.on('dial', () => dials++);
    await expect(domain.waitFor(3, { timeout: 3_600_000 })).rejects.toThrow(`Missing: ${others[0].id.slice(0, 8)}.`);
    expect(dials).toSatisfy((count) => count > 300 && count < 1200);
    await sim.restart('n0');
    await domain.waitFor(3, { timeout: 11_000 });
    const waiting = domain.waitFor(4);
    domain.leave();
    await expect(waiting).rejects.toMatchObject({ code: 'GROUP_LEFT' });
  },
);
