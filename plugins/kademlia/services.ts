import type { Clock, Cryptography, Identity, LocalNode, Logger, Random, Seams, Store } from '../../src/core.js';
import type { Validation } from '../validation/index.js';
import type { Settings } from './options.js';

/** What the plugin injects, and shares with its parts. */
export interface Services {
  readonly settings: Settings;
  readonly node: LocalNode;
  readonly seams: Seams;
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Logger;
  readonly store: Store;
  readonly identity: Identity;
  readonly cryptography: Cryptography;
  readonly validation: Validation;
}

/** A delay, give or take a quarter, so that nodes which started together do not act together. */
export function jitter(random: Random, delay: number): number {
  return delay * (0.75 + random.float() / 2);
}
