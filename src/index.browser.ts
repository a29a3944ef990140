/** The package's face in browsers, which have no TCP. */

import { Keepalive } from '../plugins/keepalive/index.js';
import { Noise } from '../plugins/noise/index.js';
import type { LocalNode } from './node/local-node.js';
import type { NodeOptions } from './node/options.js';
import { startNode } from './node/running-node.js';

export type { KeepaliveOptions } from '../plugins/keepalive/index.js';
export * from './core.js';
export { Keepalive, Noise };

/** Starts a node. It needs a transport among its `plugins`. If anything fails, what had started is cleaned up. */
export function createNode(options: NodeOptions = {}): Promise<LocalNode> {
  return startNode(options, [Noise, Keepalive]);
}
