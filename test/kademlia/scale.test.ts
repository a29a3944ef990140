import { expect, test } from 'vitest';
import { lookupsUnderCollusion } from '../../bench/scenarios/kademlia-collusion.js';
import { valuesAfterTurnover } from '../../bench/scenarios/kademlia-turnover.js';

// The benchmark's scenarios, small. A lower k keeps so few nodes from all knowing each other.
test.each([1, 2])('lookups find their target while a fifth of the nodes collude (seed %i)', async (seed) => {
  expect(await lookupsUnderCollusion({ seed, nodes: 25, lookups: 15, options: { k: 4 } })).toBe(100);
});

test.each([1, 2])('values are found after half the nodes are replaced over an hour (seed %i)', async (seed) => {
  expect(await valuesAfterTurnover({ seed, nodes: 10, values: 5, options: { k: 4 } })).toBe(100);
});
