import { inject, Seams } from 'peerbus';
import { simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';

test('schemes take turns in the order given, 250 ms apart, and indirect ones come last', async () => {
  const dials = await simulate({ seed: 1 }, async (sim) => {
    const dials: string[] = [];
    class Silent {
      constructor() {
        const dial = ({ scheme, host }, signal) => {
          dials.push(`${sim.now() - start} ${scheme}://${host}`);
          return new Promise<never>((_, reject) => signal.addEventListener('abort', reject));
        };
        inject(Seams).addTransport({ schemes: ['one', 'two'], dial });
        inject(Seams).addTransport({ schemes: ['via'], indirect: true, dial });
      }
    }
    const node = await sim.add({ plugins: [Silent] });
    const start = sim.now();
    const addresses = ['via://a', 'two://a', 'two://b', 'two://c', 'absent://a', 'one://a', 'one://b'];
    await expect(node.connect(addresses)).rejects.toMatchObject({ code: 'DIAL_FAILED' });
    return dials;
  });
  expect(dials).toEqual(['0 two://a', '250 one://a', '500 two://b', '750 one://b', '1000 two://c', '1250 via://a']);
});
