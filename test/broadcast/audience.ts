import { configure, type LocalNode, message, text } from 'peerbus';
import { Broadcast, type BroadcastPluginOptions } from 'peerbus/broadcast';
import type { SimNodeOptions, Simulation } from 'peerbus/sim';

export const News = message('news', text(), { gossip: true });

/** A node, with the news that has reached its handler and the reasons of its drops. */
export function listen(node: LocalNode) {
  const broadcast = node.get(Broadcast);
  const heard: string[] = [];
  const drops: string[] = [];
  node.on(News, (line) => heard.push(line));
  broadcast.events.on('drop', ({ reason }) => drops.push(reason));
  return { node, broadcast, heard, drops };
}

export type Listener = ReturnType<typeof listen>;

/** Adds a listener, which floods unless told otherwise. */
export async function add(sim: Simulation, options: BroadcastPluginOptions = {}, more: SimNodeOptions = {}) {
  const plugins = [configure(Broadcast, { mode: 'flood', ...options }), ...(more.plugins ?? [])];
  return listen(await sim.add({ ...more, plugins }));
}

/** Listeners in a row, each linked to the next. */
export async function chain(sim: Simulation, length: number, options: BroadcastPluginOptions = {}) {
  const row: Listener[] = [];
  while (row.length < length) {
    const next = await add(sim, options);
    await row.at(-1)?.node.connect(next.node.addresses);
    row.push(next);
  }
  return row;
}
