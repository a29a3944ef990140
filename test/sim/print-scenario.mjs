// Prints the scenario's result for a seed, from the built package. CI compares it across versions of Node.
import * as peerbus from '../../dist/src/index.js';
import * as simulator from '../../dist/src/sim/index.js';
import { scenario } from './scenario.mjs';

console.log(JSON.stringify(await scenario(peerbus, simulator, { seed: Number(process.argv[2]) })));
