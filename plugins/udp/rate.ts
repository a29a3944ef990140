import type { Rate } from '../../src/core.js';

/** The most milliseconds' worth that may leave at once. */
const BURST_TIME = 8;
/** However low the rate, this many bytes may leave at once. */
const MIN_BURST = 16_384;

/** The rate of a bucket of bytes. A packet may overdraw it, so that its size need not be known before. */
export function rateOf(perSecond: number): Rate {
  return { perSecond, burst: Math.max(MIN_BURST, (perSecond * BURST_TIME) / 1000) };
}
