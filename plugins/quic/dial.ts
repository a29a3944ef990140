import { isIPv6 } from 'node:net';
import { type Endpoint, PeerbusError } from '../../src/core.js';
import type { QuicContext } from './context.js';
import { ID_SIZE } from './library.js';
import { addressOf, QuicPipe, withoutZone } from './quic-pipe.js';

/** Milliseconds between the IP addresses of one name. Nothing tells a dialer that a UDP port is closed. */
const STAGGER = 250;

/** Connects to whichever of one host's endpoints finishes TLS first. */
export async function dialAny(context: QuicContext, endpoints: Endpoint[], signal: AbortSignal): Promise<QuicPipe> {
  const race = new AbortController();
  const giveUp = (): void => race.abort();
  const attempts = endpoints.map(async (endpoint, index) => {
    if (index > 0) await context.clock.sleep(index * STAGGER, { signal: race.signal });
    return dial(context, endpoint, race);
  });
  signal.addEventListener('abort', giveUp);
  try {
    return await Promise.any(attempts);
  } catch (thrown) {
    // `Promise.any` rejects with nothing else.
    throw signal.aborted ? signal.reason : (thrown as AggregateError).errors[0];
  } finally {
    signal.removeEventListener('abort', giveUp);
  }
}

/** One connection on a socket of its own. If it wins, it ends the race. */
async function dial(context: QuicContext, to: Endpoint, race: AbortController): Promise<QuicPipe> {
  const { quiche, config, datagrams, random, clock } = context;
  let pipe: QuicPipe | undefined;
  const socket = await datagrams
    .bind({ host: isIPv6(to.host) ? '::' : '0.0.0.0', port: 0 }, (packet, from) => pipe?.take(packet, from))
    .catch((cause) => {
      const problem = `Cannot open a UDP socket to reach ${addressOf(to)}. Check that this machine has that IP version.`;
      throw new PeerbusError('DIAL_FAILED', problem, { cause });
    });
  const cut = (): void => pipe?.destroy();
  race.signal.addEventListener('abort', cut);
  try {
    race.signal.throwIfAborted();
    const connection = quiche.Connection.connect(null, random.bytes(ID_SIZE), socket.local, withoutZone(to), config);
    pipe = new QuicPipe(connection, socket, to, clock, 'dialer');
    context.keep(
      pipe,
      pipe.gone.then(() => socket.close()),
    );
    await pipe.established;
    race.signal.throwIfAborted();
  } catch (error) {
    await socket.close();
    throw error;
  } finally {
    race.signal.removeEventListener('abort', cut);
  }
  race.abort();
  return pipe;
}
