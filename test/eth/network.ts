import { configure, type LocalNode, type NodeOptions } from 'peerbus';
import { type Block, Eth, type EthOptions } from 'peerbus/eth';
import { Rlpx } from 'peerbus/rlpx';
import { type Simulation, simulate } from 'peerbus/sim';
import { NETWORK } from './chains.js';

export const enodeOf = (node: LocalNode) => node.get(Rlpx).enode as string;

export class Net {
  constructor(readonly sim: Simulation) {}

  async add(options: Partial<EthOptions> = {}, { plugins = [], ...rest }: NodeOptions = {}) {
    const eth = configure(Eth, { network: NETWORK, ...options });
    const node = await this.sim.add({ listen: 'enode://0.0.0.0:0', plugins: [eth, ...plugins], ...rest });
    return { node, eth: node.get(Eth) };
  }

  /** A node that has these blocks in its store, and is connected to `client`. */
  async serve(
    client: { node: LocalNode },
    blocks: readonly Block[],
    options: Partial<EthOptions> = {},
    more?: NodeOptions,
  ) {
    const server = await this.add(options, more);
    if (blocks.length > 0) await server.eth.append(blocks);
    return { ...server, peer: await client.node.connect(enodeOf(server.node)) };
  }
}

/** Runs `body` with nodes that speak RLPx on the simulated network. */
export function onNet(body: (net: Net, sim: Simulation) => Promise<void>): Promise<void> {
  return simulate({ seed: 1, latency: [5, 15], defaults: { logger: false } }, (sim) => body(new Net(sim), sim));
}

/** The requests of one name that a node receives from now on. */
export function countRequests(node: LocalNode, name: RegExp) {
  const seen = { count: 0 };
  node.events.on('message', (event) => {
    if (event.direction === 'in' && event.kind === 'request' && name.test(String(event.name))) seen.count++;
  });
  return seen;
}
