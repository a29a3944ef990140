import type { Random } from '../../src/core.js';
import type { ChunkSet } from './chunk-set.js';
import { MAX_RUNS, MAX_WANTED } from './messages.js';

/**
 * The chunks that are still needed, in stripes of random order. Nodes that fetch at the same time then hold different
 * parts, which they can give each other. The stripes are few enough for an offer to list them all.
 */
export function* neededChunks(count: number, held: ChunkSet, random: Random): Generator<number> {
  const stripe = MAX_WANTED * Math.ceil(count / MAX_WANTED / (MAX_RUNS / 2));
  const starts = Array.from({ length: Math.ceil(count / stripe) }, (_, place) => place * stripe);
  for (const start of random.sample(starts)) {
    for (let index = start; index < Math.min(count, start + stripe); index++) if (!held.has(index)) yield index;
  }
}
