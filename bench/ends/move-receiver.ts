// The commands of a peerbus node that receives small objects.
import { createNode, message, on, plugin } from 'peerbus';
import { FORMATS, type FormatName, MOVE, type Move } from './move.js';
import { Tally } from './tally.js';

const tally = new Tally();

/** Listens, and gives the address. */
export async function serve(format: FormatName): Promise<string> {
  @plugin()
  class Server {
    @on(message('move', FORMATS[format].codec))
    move({ id }: Move): void {
      if (id === MOVE.id) tally.add(1);
    }
  }

  const node = await createNode({ listen: 'tcp://127.0.0.1:0', plugins: [Server] });
  return String(node.addresses[0]);
}

/** Resolves once this many moves have reached the handler. */
export function receive(moves: number): Promise<void> {
  return tally.reach(moves);
}
