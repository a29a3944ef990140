import { join } from 'node:path';
import * as peerbus from 'peerbus';
import * as simulator from 'peerbus/sim';
import { expect, test } from 'vitest';
import { SeededRandom } from '../../src/sim/seeded-random.js';
import { node, ROOT } from '../support/programs.js';
import { range } from '../support/world.js';
import { scenario } from './scenario.mjs';

const { simulate } = simulator;
const run = (options) => scenario(peerbus, simulator, options);

async function runElsewhere(seed, env = {}) {
  const { stdout, stderr } = await node([join(ROOT, 'test/sim/print-scenario.mjs'), String(seed)], ROOT, env);
  expect(stderr).toBe('');
  return JSON.parse(stdout);
}

test('a seed gives the same run in this process, beside other simulations, and in another process', async () => {
  const alone = await run({ seed: 7 });
  const [first, other, second] = await Promise.all([7, 8, 7].map((seed) => run({ seed })));
  expect([first, second, await runElsewhere(7)]).toEqual([alone, alone, alone]);
  expect(other.digest).not.toBe(alone.digest);
  expect(other.ids.filter((id) => alone.ids.includes(id))).toEqual([]);
});

test('a secure run repeats too, with the same ids', async () => {
  const [first, second, plain] = await Promise.all([true, true, false].map((secure) => run({ seed: 'a', secure })));
  expect(second).toEqual(first);
  expect(plain.ids).toEqual(first.ids);
  expect(plain.bytes).toBeLessThan(first.bytes);
});

test('PEERBUS_SEED replays a run whose seed was left to chance, and overrides a given one', async () => {
  const [first, second] = [await run({}), await run({})];
  expect(second.seed).not.toBe(first.seed);
  expect(await runElsewhere(1, { PEERBUS_SEED: ` ${first.seed}\r\n` })).toEqual(first);
});

test('a failure is the same error, with its seed in the message and the stack', async () => {
  const error = new RangeError('costs $& more');
  await expect(simulate({ seed: "it's" }, () => Promise.reject(error))).rejects.toBe(error);
  const text = "costs $& more\nAt 0 virtual ms, with seed it's. Replay it with PEERBUS_SEED='it'\\''s'";
  expect([error.message, error.stack.includes(text)]).toEqual([text, true]);
});

test('the digest covers times, types and payloads', async () => {
  const digestOf = ({ delay = 1, name = 'a', value = 'x' }) =>
    simulate({ seed: 1, latency: 5 }, async (sim) => {
      await sim.link('chain', await sim.addMany(2));
      await sim.sleep(delay);
      await sim.nodes[0].broadcast(peerbus.message(name, peerbus.text()), value);
      return sim.digest();
    });
  const long = 'x'.repeat(50_000);
  const variants = [{}, {}, { delay: 2 }, { name: 'b' }, { value: 'y' }, { value: `${long}a` }, { value: `${long}b` }];
  expect(new Set(await Promise.all(variants.map(digestOf))).size).toBe(variants.length - 1);
});

test('seeded chance is uniform', () => {
  const random = new SeededRandom(1, 'test');
  for (const draws of [random.bytes(64_000), range(64_000).map(() => random.int(256))]) {
    const counts = range(256).map(() => 0);
    for (const draw of draws) counts[draw]++;
    // Chi-squared with 255 degrees of freedom lies between these in 999 cases of 1,000.
    const chiSquared = counts.reduce((sum, count) => sum + (count - 250) ** 2 / 250, 0);
    expect(chiSquared).toBeGreaterThan(187);
    expect(chiSquared).toBeLessThan(336);
  }
});
