import fc from 'fast-check';
import { TokenBucket } from 'peerbus';
import { expect, test } from 'vitest';
import { Estimate } from '../../plugins/quota/estimate.js';

const lane = fc.constantFrom('high', 'low');
const action = fc.record({
  kind: fc.constantFrom('send', 'send', 'ask', 'arrive', 'arrive', 'drop', 'answer', 'answer', 'wait'),
  lane,
  amount: fc.integer({ min: 1, max: 100 }),
});

test('whatever the delays, a request that the estimate covered finds its cost in a bucket of the announced rate', () => {
  const property = fc.property(fc.array(action, { minLength: 60, maxLength: 200 }), (actions) => {
    let now = 0;
    const clock = { now: () => now };
    const server = new TokenBucket(clock, { burst: 100, perSecond: 100 });
    const estimate = new Estimate(clock, { buffer: 100, recharge: 100, level: 100 });
    const [lanes, answers] = [{ high: [], low: [] }, []];

    for (const { kind, lane, amount } of actions) {
      if (kind === 'wait') now += amount * 10;
      else if (kind === 'answer') answers.splice(amount % (answers.length || 1), 1)[0]?.();
      else if (kind === 'ask') estimate.ask(lane) && lanes[lane].push('barrier');
      else if (kind === 'send') estimate.level >= amount && lanes[lane].push(estimate.reserve(amount, lane));
      else {
        const [next, level] = [lanes[lane].shift(), server.level];
        if (next === 'barrier') answers.push(() => estimate.answered(lane, Math.floor(level)));
        if (!next?.cost || kind === 'drop') continue;
        server.take(next.cost);
        expect(server.level).toBeGreaterThanOrEqual(0);
        answers.push(() => estimate.settle(next));
      }
    }
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
