import fc from 'fast-check';
import { expect, test } from 'vitest';
import { encodeHello, readHello } from '../../src/connection/hello.js';

/** As much of a pipe as `readHello` needs. */
function pipeOf(bytes: Uint8Array) {
  let offset = 0;
  return {
    async read(length: number) {
      offset += length;
      return bytes.subarray(offset - length, offset);
    },
  };
}

test('each peer has the plugins that it named, however like those of the peer before', async () => {
  const plugin = fc.tuple(fc.constantFrom('a', 'b'), fc.array(fc.integer({ min: 1, max: 2 }), { maxLength: 2 }));
  const lists = fc.array(fc.array(plugin, { maxLength: 2 }), { minLength: 20, maxLength: 40 });
  const property = fc.asyncProperty(lists, async (all) => {
    const named = all.map((list) => new Map(list));
    const read = [];
    for (const plugins of named) {
      const hello = encodeHello('default', { id: '', instance: '00', client: '', addresses: [], plugins });
      read.push((await readHello(pipeOf(hello), '')).greeting.plugins);
    }
    expect(read).toEqual(named);
  });
  await fc.assert(property, { seed: 1, numRuns: 50 });
});
