import type { Stack } from '../stack.js';
import { hyperswarm } from './hyperswarm.js';

export const stack: Stack = hyperswarm(true);
