import { allocate } from '#platform';

/** The size of every pooled slab. */
export const SLAB_SIZE = 64 * 1024;
/** What the pool keeps for the whole process: 2 MiB. */
const MAX_FREE = 32;

const free: Uint8Array[] = [];

/**
 * A slab for outgoing bytes. In a bulk transfer, fresh memory costs more in page faults and garbage collection than
 * the cipher does, so slabs that have been encrypted come back here. Received bytes are never put in one.
 */
export function takeSlab(): Uint8Array {
  return free.pop() ?? allocate(SLAB_SIZE);
}

/** Nothing may read `slab` after this. */
export function returnSlab(slab: Uint8Array): void {
  if (free.length < MAX_FREE) free.push(slab);
}
