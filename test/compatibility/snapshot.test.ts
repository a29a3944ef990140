import { Clock } from 'peerbus';
import { Kademlia } from 'peerbus/kademlia';
import { simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';
import { readRecording, SETS, utf8 } from './sets.js';
import { SNAPSHOT_NODE, Tally } from './snapshot.js';

test.each(SETS)('the snapshot of %s loads whole', (set) =>
  simulate({ seed: 2 }, async (sim) => {
    const snapshot = readRecording(set, 'snapshot.json');
    const [alice, bob, ...others] = await sim.load(JSON.stringify(snapshot), SNAPSHOT_NODE);
    expect([alice, bob, others]).toEqual([sim.tagged('seed')[0], sim.node('bob'), []]);
    expect(alice.id).toBe(readRecording(set, 'plugins.json').ids.alice);
    expect(bob.peers.get(alice.id)).toMatchObject({ direction: 'outbound', held: true });
    expect(bob.get(Clock).wall() - alice.get(Clock).wall()).toBe(250);
    expect(alice.get(Tally).count).toBe(7);
    await bob.get(Kademlia).add(alice.addresses);
    expect(await bob.get(Kademlia).get('motto')).toEqual(utf8('keep it'));

    const places = ({ nodes }) => nodes.map(({ store: _, ...place }) => place);
    expect(places(await sim.snapshot())).toMatchObject(places(snapshot));
    expect(await (await sim.restart('carol')).get(Tally).store.get('last')).toEqual(Uint8Array.of(0, 255));
  }),
);
