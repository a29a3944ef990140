import { Memory } from '../../../plugins/memory/index.js';
import { createNode, type LocalNode, type NodeOptions, type Peer } from '../../index.js';

/** Two connected nodes. */
export interface Pair extends AsyncDisposable {
  readonly a: LocalNode;
  readonly b: LocalNode;
  /** `b` as a peer of `a`, which dialed it. */
  readonly toB: Peer;
  /** `a` as a peer of `b`. */
  readonly toA: Peer;
  /** Closes both. */
  close(): Promise<void>;
}

/** Starts two nodes in real time and connects them in memory, with no socket. By default both have the same options. */
export async function createPair(optionsOfA: NodeOptions = {}, optionsOfB: NodeOptions = optionsOfA): Promise<Pair> {
  const nodes: LocalNode[] = [];
  const start = async (options: NodeOptions): Promise<LocalNode> => {
    const node = await createNode({ listen: 'memory://0', ...options, plugins: [Memory, ...(options.plugins ?? [])] });
    nodes.push(node);
    return node;
  };
  const close = async (): Promise<void> => {
    await Promise.all(nodes.map((node) => node[Symbol.asyncDispose]()));
  };
  try {
    const [a, b] = [await start(optionsOfA), await start(optionsOfB)];
    const arrival = new Promise<Peer>((resolve) =>
      b.events.on('peerConnect', (peer) => peer.id === a.id && resolve(peer)),
    );
    const toB = await a.connect(b.addresses);
    return { a, b, toB, toA: b.peers.get(a.id) ?? (await arrival), close, [Symbol.asyncDispose]: close };
  } catch (error) {
    await close();
    throw error;
  }
}
