import type { Plugins } from '../../src/core.js';
import { Kademlia } from '../kademlia/index.js';

/** The node's `Kademlia`, if anything has installed it. Ask once every plugin is built. */
export function kademliaOf(plugins: Plugins): Kademlia | undefined {
  for (const { instance } of plugins.list()) if (instance instanceof Kademlia) return instance;
  return undefined;
}
