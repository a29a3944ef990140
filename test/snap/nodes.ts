import { configure, type PluginEntry } from 'peerbus';
import { Snap, type SnapOptions } from 'peerbus/snap';
import type { Net } from '../eth/network.js';

export async function addSnap(net: Net, options: SnapOptions = {}) {
  const { node, eth } = await net.add({}, { plugins: [configure(Snap, options)] });
  return { node, eth, snap: node.get(Snap) };
}

export function serveSnap(net: Net, client, options: SnapOptions, ...plugins: PluginEntry[]) {
  return net.serve(client, [], {}, { plugins: [configure(Snap, options), ...plugins] });
}
