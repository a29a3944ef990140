import { expect, test } from 'vitest';
import { range } from '../support/world.js';
import { growthOf } from './growth.mjs';
import { Ledger } from './ledger.mjs';

test('the ledger finds a loss, a swap and a repeat, and excuses a repeat after a death', () => {
  const ledger = new Ledger();
  const receive = (n: number) => ledger.receive('a', 'b', { life: 0, n });
  receive(0);
  for (const n of range(4)) ledger.store('a', 'b', { life: 0, n });
  ledger.died('b');
  for (const n of [0, 2, 2, 1]) receive(n);
  expect(ledger.owed()).toEqual(['0/3 from a to b']);
  expect(ledger.faults).toEqual([expect.stringMatching(/0\/2.*twice/), expect.stringMatching(/0\/1.*after a later/)]);
});

test('steady growth is not flat, but warming up and a spike are', () => {
  const samples = range(60).map((n) => ({
    resident: n,
    heap: Math.min(n, 15),
    handles: n === 55 ? 99 : 9,
    timers: n / 3,
  }));
  expect(growthOf([samples]).map(({ flat }) => flat)).toEqual([false, true, true, false]);
});
