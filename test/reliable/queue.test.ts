import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Queue } from '../../plugins/reliable/queue.js';

test('a queue gives its oldest item, whichever were deleted', () => {
  const property = fc.property(fc.array(fc.option(fc.nat(), { freq: 2 }), { size: 'medium' }), (steps) => {
    const [queue, model] = [new Queue(), []];
    for (const removal of steps) {
      if (removal === null) queue.add(model[model.push({}) - 1]);
      else queue.delete(model.splice(removal % model.length, 1)[0]);
      expect(queue.first).toBe(model[0]);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});
