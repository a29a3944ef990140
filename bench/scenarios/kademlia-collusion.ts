import { createHash } from 'node:crypto';
import { inject, LocalNode } from 'peerbus';
import { Kademlia, type KademliaOptions } from 'peerbus/kademlia';
import { simulate } from 'peerbus/sim';
import protobuf from 'protobufjs';
import { anyOf, grow, LATENCY, successRate } from './kademlia-network.js';

/** One node in this many colludes. */
const ONE_IN = 5;

/** The size of a run. */
export interface CollusionRun {
  readonly seed: number;
  readonly nodes: number;
  readonly lookups: number;
  readonly options?: KademliaOptions;
}

/**
 * The percentage of lookups that find their target while a fifth of the nodes collude. From the moment that it joins,
 * each of those answers every query with the colluders nearest to the target, by their true records, which no check can
 * fault. Both ends of a lookup are honest, and the target is not in the table of the node that looks for it.
 */
export function lookupsUnderCollusion({ seed, nodes, lookups, options }: CollusionRun): Promise<number> {
  const Colluder = conspiracy();
  return simulate({ seed, latency: LATENCY, defaults: { logger: false } }, async (sim) => {
    const all = await grow(sim, nodes, options, (index) => (index % ONE_IN === 1 ? Colluder : Kademlia));
    const honest = all.filter((_, index) => index % ONE_IN !== 1);
    return successRate(sim, lookups, async () => {
      for (;;) {
        const [kademlia, { id }] = [anyOf(sim, honest).get(Kademlia), anyOf(sim, honest)];
        if (kademlia.table.get(id) || kademlia.record.id === id) continue;
        const [nearest] = await kademlia.closest(id);
        return nearest?.id === id;
      }
    });
  });
}

/** A class whose instances all know each other's signed records. */
function conspiracy(): typeof Kademlia {
  // The handler is internal, so the compiler would not notice if the method below overrode nothing.
  if (!('onFind' in Kademlia.prototype)) throw new Error('Kademlia has no onFind for the colluders to override.');
  const members: { readonly position: number; readonly record: Uint8Array }[] = [];
  return class Colluder extends Kademlia {
    constructor(options?: KademliaOptions) {
      super(options);
      const node = inject(LocalNode);
      const position = leadingBits(createHash('sha256').update(node.id, 'hex').digest());
      const stop = node.events.on('message', ({ direction, name, bytes }) => {
        if (direction !== 'out' || name !== 'kademlia/meet') return;
        // The record is the message's first field, after a tag of one byte.
        members.push({ position, record: new Uint8Array(protobuf.Reader.create(bytes).skip(1).bytes()) });
        stop();
      });
    }

    protected onFind({ target, count }: { target: Uint8Array; count: number }): { records: Uint8Array[] } {
      const goal = leadingBits(target);
      members.sort((a, b) => (a.position ^ goal) - (b.position ^ goal));
      return { records: members.slice(0, count).map(({ record }) => record) };
    }
  };
}

/** Enough of a position to tell thousands of nodes apart. */
function leadingBits(bytes: Uint8Array): number {
  return new DataView(bytes.buffer, bytes.byteOffset).getUint32(0) >>> 1;
}
