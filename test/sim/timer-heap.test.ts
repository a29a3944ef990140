import fc from 'fast-check';
import { expect, test } from 'vitest';
import { TimerHeap } from '../../src/sim/timer-heap.js';

test('the heap gives items back by time and then by order, whichever were taken or dropped meanwhile', () => {
  const step = fc.tuple(fc.nat(20), fc.constantFrom('add', 'add', 'add', 'add', 'take', 'drop'));
  const property = fc.property(fc.array(step, { size: 'medium' }), fc.constantFrom(0, 1500), (steps, ballast) => {
    const heap = new TimerHeap();
    let model = [];
    const taken = [];
    const take = () => {
      const first = model.sort((a, b) => a.at - b.at).shift();
      expect(heap.first === first && heap.firstAt === first.at).toBe(true);
      taken.push(first);
      heap.removeFirst();
    };
    // Enough to fill the heap, with holes for it to sweep.
    const filling = Array.from({ length: ballast }, (_, index) => [index % 7, index % 100 === 0 ? 'drop' : 'add']);
    const all = [...filling, ...steps];
    for (const [order, [at, action]] of all.entries()) {
      const added = { at, order };
      added.slot = heap.add(added, at);
      model.push(added);
      if (action === 'take') take();
      if (action !== 'drop') continue;
      const stays = (item) => item.order % 21 !== at;
      // What has been taken is dropped too, although its slot may be another's by now.
      for (const item of [...taken, ...model.filter((item) => !stays(item))]) heap.drop(item, item.slot);
      model = model.filter(stays);
    }
    while (model.length > 0) take();
    expect(heap.first).toBeUndefined();
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});
