import type { Container } from 'inversify';
import { cryptography, datagrams } from '#platform';
import { Clock } from '../platform/clock.js';
import type { Cryptography } from '../platform/cryptography.js';
import type { Datagrams } from '../platform/datagrams.js';
import { MemoryStore } from '../platform/memory-store.js';
import { Random } from '../platform/random.js';
import { Store } from '../platform/store.js';
import { systemClock } from '../platform/system-clock.js';
import { systemRandom } from '../platform/system-random.js';
import { isBoundIn } from '../plugin/inversify-bridge.js';

/** All that a node takes from the world, its transports aside. The simulator supplies its own. */
export interface Environment {
  readonly clock: Clock;
  readonly random: Random;
  readonly store: Store;
  readonly cryptography: Cryptography;
  readonly datagrams: Datagrams;
}

/** The real one, with any service that the application's container binds in its place. */
export function realEnvironment(container: Container | undefined, store: Store = new MemoryStore()): Environment {
  const bound = <T>(Token: abstract new () => T): T | undefined =>
    container && isBoundIn(container, Token) ? container.get(Token) : undefined;
  return {
    clock: bound(Clock) ?? systemClock,
    random: bound(Random) ?? systemRandom,
    store: bound(Store) ?? store,
    cryptography,
    datagrams,
  };
}

/** The real clock, chance and cryptography, for work that comes before there is a node, such as making its key. */
export function systemServices(): Omit<Environment, 'store'> {
  return { clock: systemClock, random: systemRandom, cryptography, datagrams };
}
