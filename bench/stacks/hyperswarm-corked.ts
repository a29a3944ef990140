import { hyperswarm } from './hyperswarm.js';
import type { Stack } from './stack.js';

/** Hyperswarm's stack, with `cork` and `uncork` around each tick's messages. */
export const stack: Stack = hyperswarm(true);
