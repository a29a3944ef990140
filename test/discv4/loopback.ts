import { createSocket } from 'node:dgram';
import { DPT } from '@ethereumjs/devp2p';
import { configure, createNode } from 'peerbus';
import { Discv4, type Discv4Options } from 'peerbus/discv4';
import { Peering } from 'peerbus/peering';
import { formatEnode } from 'peerbus/rlpx';
import { expect, onTestFinished, vi } from 'vitest';
import { toHex } from '../support/vectors.js';
import { Chat } from './chat.js';
import { disc, idsIn } from './network.js';

export const WAIT = { timeout: 40_000, interval: 20 };

/** UDP gets a port of its own, since the one that TCP was given may be taken there. */
export async function ours(options: Discv4Options = {}, target = 0) {
  const plugins = [Chat, configure(Discv4, { listen: '127.0.0.1:0', ...options }), configure(Peering, { target })];
  const node = await createNode({ listen: 'enode://127.0.0.1:0', logger: false, plugins });
  onTestFinished(() => node.close());
  return node;
}

let keys = 0;

export async function theirs(shouldFindNeighbours = true) {
  const socket = createSocket('udp4');
  const endpoint = { address: '127.0.0.1', udpPort: 0, tcpPort: null };
  const options = { endpoint, shouldFindNeighbours, dnsAddr: '127.0.0.1', timeout: 20_000, createSocket: () => socket };
  const dpt = new DPT(new Uint8Array(32).fill(++keys), options);
  await new Promise((resolve) => dpt.bind(0, '127.0.0.1', resolve));
  onTestFinished(() => dpt.destroy());
  endpoint.udpPort = socket.address().port;
  const id = toHex(dpt.id as Uint8Array);
  const known = () => dpt.getPeers().map((peer) => toHex(peer.id as Uint8Array));
  return {
    dpt,
    id,
    endpoint,
    known,
    enode: formatEnode({ id, host: '127.0.0.1', port: 0, udpPort: endpoint.udpPort }),
  };
}

/** A node of ours is given one bootnode of theirs, and must learn of those that only the bootnode knows. */
export async function joinThroughTheirs(count: number) {
  const boot = await theirs(false);
  const others = await Promise.all(Array.from({ length: count }, () => theirs(false)));
  for (const { endpoint } of others) await boot.dpt.addPeer(endpoint);
  const node = await ours({ bootnodes: boot.enode, refreshInterval: 10_000 });
  const expected = [boot, ...others].map(({ id }) => id).sort();
  await vi.waitFor(() => expect(idsIn(disc(node).nodes).sort()).toEqual(expected), WAIT);
}
