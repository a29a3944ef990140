import { blobs } from './blobs-suite.js';
import { growth } from './growth-suite.js';
import type { Suite } from './harness/workload.js';
import { dht } from './kademlia-suite.js';
import { link } from './link-suite.js';
import { overlay } from './overlay-suite.js';
import { rlpx } from './rlpx-suite.js';
import { sim } from './sim-suite.js';
import { transports } from './transports-suite.js';

/** Every suite, in the order run. A new one is a file beside `link-suite.ts` and an entry here. */
export const SUITES: readonly Suite[] = [link, growth, transports, sim, overlay, blobs, dht, rlpx];
