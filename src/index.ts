/** The package's face: the core, joined to the default plugins. */

import { Keepalive } from '../plugins/keepalive/index.js';
import { Noise } from '../plugins/noise/index.js';
import { Tcp } from '../plugins/tcp/index.js';
import type { LocalNode } from './node/local-node.js';
import type { NodeOptions } from './node/options.js';
import { startNode } from './node/running-node.js';

export type { KeepaliveOptions } from '../plugins/keepalive/index.js';
export * from './core.js';
export { Keepalive, Noise, Tcp };

/** Starts a node that speaks encrypted TCP. If anything fails, what had started is cleaned up. */
export function createNode(options: NodeOptions = {}): Promise<LocalNode> {
  return startNode(options, [Tcp, Noise, Keepalive]);
}
