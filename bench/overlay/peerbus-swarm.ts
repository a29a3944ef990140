import { setTimeout as sleep } from 'node:timers/promises';
import { bytes, configure, createNode, message } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { Discovery } from 'peerbus/discovery';
import type { Publish, StartSwarm } from './swarm.js';

const Post = message('post', bytes(), { gossip: true });
/** Time for the nodes to tell each other that the tree reaches them. */
const SETTLING = 3000;

/** Every option has its default. Each node checks each signature itself. */
export const startSwarm: StartSwarm = async (size, delivered) => {
  const publishers: Publish[] = [];
  let seeds: readonly string[] = [];
  while (publishers.length < size) {
    const plugins = [configure(Discovery, { seeds }), Broadcast];
    const node = await createNode({ listen: 'tcp://127.0.0.1:0', plugins });
    const broadcast = node.get(Broadcast);
    node.on(Post, delivered);
    await node.get(Discovery).joined();
    if (seeds.length === 0) seeds = node.addresses;
    publishers.push((payload) => broadcast.publish(Post, payload));
  }
  await sleep(SETTLING);
  return publishers;
};
