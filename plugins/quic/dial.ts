import { isIPv6 } from 'node:net';
import { type Endpoint, PeerbusError } from '../../src/core.js';
import type { QuicContext } from './context.js';
import { ID_SIZE } from './library.js';
import { addressOf, QuicPipe, withoutZone } from './quic-pipe.js';

/** One connection on a socket of its own. It resolves once TLS has finished. */
export async function dialEndpoint(context: QuicContext, to: Endpoint, signal: AbortSignal): Promise<QuicPipe> {
  const { quiche, config, datagrams, random, clock } = context;
  let pipe: QuicPipe | undefined;
  const socket = await datagrams
    .bind({ host: isIPv6(to.host) ? '::' : '0.0.0.0', port: 0 }, (packet, from) => pipe?.take(packet, from))
    .catch((cause) => {
      const problem = `Cannot open a UDP socket to reach ${addressOf(to)}. Check that this machine has that IP version.`;
      throw new PeerbusError('DIAL_FAILED', problem, { cause });
    });
  const cut = (): void => pipe?.destroy();
  signal.addEventListener('abort', cut);
  try {
    signal.throwIfAborted();
    const connection = quiche.Connection.connect(null, random.bytes(ID_SIZE), socket.local, withoutZone(to), config);
    pipe = new QuicPipe(connection, socket, to, clock, 'dialer');
    context.keep(
      pipe,
      pipe.gone.then(() => socket.close()),
    );
    await pipe.established;
    signal.throwIfAborted();
  } catch (error) {
    await socket.close();
    throw error;
  } finally {
    signal.removeEventListener('abort', cut);
  }
  return pipe;
}
