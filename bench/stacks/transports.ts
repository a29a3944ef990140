import { configure, type NodeOptions } from 'peerbus';
import { Kcp } from 'peerbus/kcp';
import { Nats } from 'peerbus/nats';
import { Quic } from 'peerbus/quic';
import { Relay } from 'peerbus/relay';
import { Utp } from 'peerbus/utp';
import { Ws } from 'peerbus/websocket';
import { peerbusOver, type Setup } from './peerbus.js';
import type { Stack } from './stack.js';

function direct(scheme: string, plugins: NodeOptions['plugins']): () => Setup {
  return () => ({ listen: `${scheme}://127.0.0.1:0`, plugins });
}

/** Each is given the address of the server in the middle, if it has one. */
const SETUPS: Record<string, (middle: string) => Setup> = {
  tcp: direct('tcp', []),
  ws: direct('ws', [Ws]),
  quic: direct('quic', [Quic]),
  utp: direct('utp', [Utp]),
  kcp: direct('kcp', [Kcp]),
  nats: (middle) => ({ listen: middle, plugins: [configure(Nats, { servers: middle })] }),
  relay: (middle) => ({
    plugins: [configure(Relay, { relays: [middle], private: true })],
    reachable: (node) => node.get(Relay).reserved(),
  }),
};

/** The names of the transports, in the table's order. */
export const TRANSPORTS = Object.keys(SETUPS);

/** peerbus over one transport. */
export function stackOver(transport: string, middle = ''): Stack {
  const setup = SETUPS[transport];
  if (!setup) throw new Error(`There is no transport '${transport}'.`);
  return peerbusOver(setup(middle));
}
