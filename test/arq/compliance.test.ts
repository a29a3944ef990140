import { createNode } from 'peerbus';
import { Kcp } from 'peerbus/kcp';
import { simulate } from 'peerbus/sim';
import { checkLeaks, complianceSuite } from 'peerbus/testing';
import { Utp } from 'peerbus/utp';
import { describe, test } from 'vitest';

describe.each([
  ['utp', Utp],
  ['kcp', Kcp],
])('%s', (scheme, Plugin) => {
  describe('on real sockets', () => {
    const setup = { plugins: [Plugin], listen: `${scheme}://127.0.0.1:0` };
    // Only its timeout ends a dial to a closed UDP port.
    const hasty = complianceSuite({
      ...setup,
      createNode: (options) => createNode({ ...options, limits: { dialTimeout: 300 } }),
    });
    for (const [index, check] of complianceSuite(setup).entries()) {
      test(check.name, () => checkLeaks(check.name.startsWith('fails to dial') ? hasty[index].run : check.run));
    }
  });

  describe('at 10% loss, with packets out of order', () => {
    const setup = { plugins: [Plugin], listen: `${scheme}://0.0.0.0:0` };
    for (const [index, { name }] of complianceSuite(setup).entries()) {
      test(name, () =>
        simulate({ seed: index, loss: 0.1, secure: true }, (sim) =>
          complianceSuite({ ...setup, createNode: (options) => sim.add(options) })[index].run(),
        ),
      );
    }
  });
});
