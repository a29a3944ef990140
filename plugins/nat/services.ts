import type { Clock, Datagrams, LocalNode, Logger, Random, Seams } from '../../src/core.js';

/** What the parts of `Nat` are given. */
export interface Services {
  readonly node: LocalNode;
  readonly seams: Seams;
  readonly clock: Clock;
  readonly random: Random;
  readonly datagrams: Datagrams;
  readonly log: Logger;
}
