import fc from 'fast-check';
import { expect, test } from 'vitest';
import { TimerHeap } from '../../src/sim/timer-heap.js';

test('the heap gives items back by time and then by order, whichever were taken or dropped meanwhile', () => {
  const step = fc.tuple(fc.nat(20), fc.constantFrom('add', 'add', 'add', 'add', 'take', 'drop'));
  const property = fc.property(fc.array(step, { size: 'medium' }), fc.constantFrom(0, 1500), (steps, ballast) => {
    const heap = new TimerHeap();
    let model = [];
    const take = () => {
      const first = model.sort((a, b) => a.at - b.at).shift();
      expect(heap.first === first && heap.firstAt === first.at).toBe(true);
      heap.removeFirst();
    };
    const all = [...Array.from({ length: ballast }, (_, index) => [index % 7, 'add']), ...steps];
    for (const [order, [at, action]] of all.entries()) {
      model.push({ at, order });
      heap.add(model.at(-1), at);
      if (action === 'take') take();
      if (action !== 'drop') continue;
      const stays = (item) => item.order % 21 !== at;
      model = model.filter(stays);
      heap.retain(stays);
    }
    while (model.length > 0) take();
    expect(heap.size).toBe(0);
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});
