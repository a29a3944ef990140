/** The network of the recorded snapshot. */

import { inject, plugin, Store } from 'peerbus';
import { Kademlia } from 'peerbus/kademlia';
import { simulate } from 'peerbus/sim';
import { utf8 } from './sets.js';
import { ALICE, BOB, CAROL, NETWORK } from './test-keys.js';

@plugin({ name: 'tally' })
export class Tally {
  readonly store = inject(Store);
  count = 0;

  snapshot() {
    return { count: this.count };
  }

  restore({ count }) {
    this.count = count;
  }
}

export const SNAPSHOT_NODE = { plugins: [Tally, Kademlia], logger: false };

export function recordSnapshot() {
  return simulate({ seed: 1, defaults: { ...SNAPSHOT_NODE, network: NETWORK } }, async (sim) => {
    const alice = await sim.add({ name: 'alice', key: ALICE.key, tags: ['seed'], listen: 'sim://0.0.0.0:7001' });
    const place = { ip: '11.0.2.1', inbound: false, bandwidth: { up: 1e5, down: 1e6 }, skew: 250 };
    const bob = await sim.add({ name: 'bob', key: BOB.key, ...place });
    const carol = await sim.add({ name: 'carol', key: CAROL.key });
    await carol.get(Tally).store.put('last', Uint8Array.of(0, 255));
    await sim.stop(carol);
    await bob.connect(alice.addresses);
    alice.get(Tally).count = 7;
    await alice.get(Kademlia).put('motto', utf8('keep it'));
    return sim.snapshot();
  });
}
