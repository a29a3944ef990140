import { Clock, message, text } from 'peerbus';
import { Validation } from 'peerbus/validation';
import { expect } from 'vitest';
import { simulated } from '../support/simulator.js';
import { range, recordingLogger } from '../support/world.js';
import { add, chain, News } from './audience.js';
import { impostor } from './impostor.js';

simulated('a message that comes on two links during an async check is checked and delivered once', async (sim) => {
  const [a, b, c] = [await add(sim), await add(sim), await add(sim)];
  await sim.link('full');
  let checks = 0;
  c.node.get(Validation).addCheck(News, async () => {
    checks++;
    await c.node.get(Clock).sleep(1000);
    return 'accept' as const;
  });
  await a.broadcast.publish(News, 'slow');
  await sim.sleep(10_000);
  expect([b.heard, c.heard, checks, c.broadcast.stats.duplicates]).toEqual([['slow'], ['slow'], 1, 1]);
});

simulated('a message whose link ends during its check is still delivered, and forwarded', async (sim) => {
  const [a, b, c] = await chain(sim, 3);
  b.node.get(Validation).addCheck(News, () => sim.sleep(1000).then(() => 'accept' as const));
  await a.broadcast.publish(News, 'last words');
  await sim.stop(a.node);
  await sim.sleep(10_000);
  expect([b.heard, c.heard]).toEqual([['last words'], ['last words']]);
});

simulated('messages that wait for a busy handler outlive their link', async (sim) => {
  const Job = message('job', text(), { gossip: true });
  const [a, b] = await chain(sim, 2);
  const done: string[] = [];
  b.node.on(Job, (job) => sim.sleep(500).then(() => done.push(job)), { concurrency: 1 });
  for (const job of ['1', '2', '3']) await a.broadcast.publish(Job, job);
  await sim.stop(a.node);
  await sim.sleep(10_000);
  expect([done, b.broadcast.stats.delivered]).toEqual([['1', '2', '3'], 3]);
});

simulated('a full cache refuses new messages, forgets none early, and recovers', async (sim) => {
  const victim = await add(sim, { maxSeen: 16 });
  const [flooder, other] = [await impostor(sim, victim), await impostor(sim, victim)];
  const flood = range(20).map((n) => flooder.write(`${n}`));
  for (const copy of [...flood, ...flood]) await flooder.push(copy);
  await sim.sleep(100);
  // One author gets half of the cache, so the others still have room.
  await other.push(other.write('other'));
  await sim.sleep(100);
  expect(victim.heard).toEqual([...range(8).map(String), 'other']);
  expect(new Set(victim.drops)).toEqual(new Set(['full']));

  for (const line of ['1', '2']) await victim.broadcast.publish(News, line);
  await expect(victim.broadcast.publish(News, '3')).rejects.toMatchObject({ code: 'BROADCAST_FULL' });
  await sim.sleep(122_000);
  await flooder.push(flooder.write('later'));
  await sim.sleep(100);
  expect(victim.heard.slice(9)).toEqual(['later']);
});

simulated('a message cannot be replayed, before it expires or after', async (sim) => {
  const victim = await add(sim);
  const replayer = await impostor(sim, victim);
  const copy = replayer.write('pay');
  for (const _ of range(300)) {
    await replayer.push(copy);
    await victim.broadcast.publish(News, 'life goes on');
    await sim.sleep(490);
  }
  expect([victim.heard, new Set(victim.drops)]).toEqual([['pay'], new Set(['expired'])]);
});

simulated('clocks may differ by clockSkew; past that, the drop is logged once and costs nobody', async (sim) => {
  const { logger, matching } = recordingLogger();
  const hub = await add(sim, {}, { logger });
  for (const skew of [-55_000, 55_000, -70_000, 70_000]) {
    const { node, broadcast } = await add(sim, {}, { skew });
    await node.connect(hub.node.addresses);
    for (const _ of range(2)) await broadcast.publish(News, `${skew}`, { ttl: 1000 });
    await sim.sleep(100);
    expect(hub.node.get(Validation).score(node.id)).toBe(0);
  }
  expect(hub.heard).toEqual(['-55000', '-55000', '55000', '55000']);
  expect(new Set(hub.drops)).toEqual(new Set(['expired', 'too-early']));
  expect(matching(/^warn .*Check the clocks/)).toHaveLength(2);
});
