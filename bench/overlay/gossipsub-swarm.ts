import { setTimeout as sleep } from 'node:timers/promises';
import { type GossipSub, type GossipsubOpts, gossipsub } from '@libp2p/gossipsub';
import { identify } from '@libp2p/identify';
import { noise } from '@libp2p/noise';
import { tcp } from '@libp2p/tcp';
import { yamux } from '@libp2p/yamux';
import { createLibp2p, type Libp2p } from 'libp2p';
import type { StartSwarm } from './swarm.js';

const TOPIC = 'post';
const UNLIMITED = 1_000_000;
/** Each node dials those this far behind it in a ring, which gives every node 12 links to build its mesh from. */
const STRIDES = [1, 3, 7, 12, 18, 23];
/** Some heartbeats, in which the meshes form. */
const SETTLING = 5000;

/** Duplicates are recognised before their signature is checked, and an author encodes once, for its mesh alone. */
const TUNING: Partial<GossipsubOpts> = {
  fastMsgIdFn: ({ signature }) => Buffer.from(signature ?? []).toString('latin1'),
  floodPublish: false,
  batchPublish: true,
};

/** The mesh has its default degree. Sharing one IP costs no score, and no dial is refused for its rate. */
function start(options: Partial<GossipsubOpts>): Promise<Libp2p<{ pubsub: GossipSub }>> {
  return createLibp2p({
    addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    connectionManager: { inboundConnectionThreshold: UNLIMITED, maxIncomingPendingConnections: UNLIMITED },
    connectionMonitor: { enabled: false },
    services: {
      identify: identify(),
      pubsub: gossipsub({ ...options, scoreParams: { IPColocationFactorWeight: 0 } }),
    },
  });
}

/** @libp2p/gossipsub over tcp, noise and yamux, with signed messages. It is tuned, unless the variant is `stock`. */
export const startSwarm: StartSwarm = async (size, delivered, variant) => {
  const nodes = await Promise.all(Array.from({ length: size }, () => start(variant === 'stock' ? {} : TUNING)));
  for (const [index, node] of nodes.entries()) {
    node.services.pubsub.addEventListener('message', delivered);
    node.services.pubsub.subscribe(TOPIC);
    for (const stride of STRIDES) {
      const other = nodes[(index + stride) % size];
      if (other && other !== node) await node.dial(other.getMultiaddrs());
    }
  }
  await sleep(SETTLING);
  return nodes.map((node) => (payload) => node.services.pubsub.publish(TOPIC, payload));
};
