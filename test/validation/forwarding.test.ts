import { configure, message, text } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { simulate } from 'peerbus/sim';
import { Validation } from 'peerbus/validation';
import { expect, test } from 'vitest';
import { range } from '../support/world.js';

const News = message('news', text(), { gossip: true });

test.each([
  ['has no rule is not blamed', false],
  ['claims to have checked is banned with the author', true],
])('a node that passes on bad messages and %s', (_, claims) =>
  simulate({ seed: 5, defaults: { logger: false } }, async (sim) => {
    const nodes = await sim.addMany(4, { plugins: [configure(Broadcast, { mode: 'flood' })] });
    await sim.link('chain');
    const [author, forwarder, judge, beyond] = nodes;
    const validation = judge.get(Validation);
    validation.addCheck(News, (line) => (line === 'real' ? 'accept' : line === 'stale' ? 'ignore' : 'reject'));
    if (claims) forwarder.get(Validation).addCheck(News, () => 'accept');
    const heard: string[] = [];
    beyond.on(News, (line) => heard.push(line));

    for (const line of ['real', 'stale', ...range(10).map((n) => `fake ${n}`), 'real']) {
      await author.get(Broadcast).publish(News, line);
    }
    await sim.sleep(10_000);
    expect(heard).toEqual(['real']);
    expect([validation.score(author.id), validation.score(forwarder.id)]).toEqual([100, claims ? 100 : 0]);
    expect(judge.peers.has(forwarder.id)).toBe(!claims);
  }),
);
