import type { Clock, LocalNode, Logger, Random } from '../../src/core.js';
import type { Kademlia } from '../kademlia/index.js';
import type { Peering } from '../peering/index.js';

/** A table with fewer entries than this is taken for that of a small network. */
export const SMALL_NETWORK = 20;

/** What the parts of `Discovery` are given. */
export interface Services {
  readonly node: LocalNode;
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Logger;
  readonly kademlia: Kademlia;
  readonly peering: Peering;
}
