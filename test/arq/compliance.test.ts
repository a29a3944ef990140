import { createNode } from 'peerbus';
import { Kcp } from 'peerbus/kcp';
import { simulate } from 'peerbus/sim';
import { checkLeaks, complianceSuite } from 'peerbus/testing';
import { Utp } from 'peerbus/utp';
import { describe, test } from 'vitest';
import { LINK_CHECKS } from '../../src/sim/testing/link-checks.js';

describe.each([
  ['utp', Utp],
  ['kcp', Kcp],
])('%s', (scheme, Plugin) => {
  const setup = { plugins: [Plugin], listen: `${scheme}://127.0.0.1:0` };

  describe('on real sockets', () => {
    // Only its timeout ends a dial to a closed UDP port.
    const hasty = (options) => createNode({ ...options, limits: { dialTimeout: 300 } });
    for (const [index, { name, run }] of complianceSuite(setup).entries()) {
      const check = name.startsWith('fails to dial')
        ? complianceSuite({ ...setup, createNode: hasty })[index].run
        : run;
      // Watching for leaks makes every packet dear.
      test(name, () => (name.includes('abort') ? checkLeaks(check) : check()));
    }
  });

  // The suite's other checks are of the handshake, on a wire in memory that loses nothing.
  describe('at 10% loss, with packets out of order', () => {
    for (const [seed, [name, check]] of Object.entries(LINK_CHECKS).entries()) {
      test(name, () => simulate({ seed, loss: 0.1 }, (sim) => check((options) => sim.add({ ...setup, ...options }))));
    }
  });
});
