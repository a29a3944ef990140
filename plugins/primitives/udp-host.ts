/** From an address to the endpoints of a transport over UDP. */

import { type Address, type Clock, type Datagrams, type Endpoint, PeerbusError, type Pipe } from '../../src/core.js';

/** This many IP addresses of a host name are dialed, this many milliseconds apart. */
const MAX_IPS = 4;
const STAGGER = 250;

/** One serves all races, since making an error is dear. It is made on first use, so that bundlers can drop it. */
let decided: PeerbusError | undefined;

/** Where to bind for an address. */
export async function endpointToBind(datagrams: Datagrams, address: Address): Promise<Endpoint> {
  if (address.port === undefined) throw noPort(address, 'Add one, or :0 for any free one');
  const [host] = await resolve(datagrams, address, 'LISTEN_FAILED');
  return { host, port: address.port };
}

/**
 * Connects to whichever IP address of a host answers first. Nothing tells a dialer that a UDP port is closed, so one
 * cannot wait for another to fail.
 * @param dial Its signal aborts once the race is over, also for the winner, who must by then have stopped listening.
 */
export async function dialUdpHost(
  { clock, datagrams }: { readonly clock: Clock; readonly datagrams: Datagrams },
  address: Address,
  signal: AbortSignal,
  dial: (to: Endpoint, signal: AbortSignal) => Promise<Pipe>,
): Promise<Pipe> {
  const { port } = address;
  if (!port) throw noPort(address, "Take the address from the listening node's `addresses`");
  signal.throwIfAborted();
  const race = new AbortController();
  const giveUp = (): void => race.abort(signal.reason);
  const enter = async (host: string, index: number): Promise<Pipe> => {
    if (index > 0) await clock.sleep(index * STAGGER, { signal: race.signal });
    const pipe = await dial({ host, port }, race.signal);
    if (race.signal.aborted) pipe.destroy();
    race.signal.throwIfAborted();
    decided ??= new PeerbusError('ABORTED', 'Another IP address of the host answered first.');
    race.abort(decided);
    return pipe;
  };

  signal.addEventListener('abort', giveUp);
  try {
    // A look-up cannot be cancelled, only left behind.
    const abandoned = new Promise<never>((_, reject) => race.signal.addEventListener('abort', reject));
    const ips = await Promise.race([resolve(datagrams, address, 'DIAL_FAILED'), abandoned]);
    const entrants = ips.slice(0, MAX_IPS).map(enter);
    return await Promise.any(entrants).catch(({ errors }: AggregateError) => Promise.reject(errors[0]));
  } catch (thrown) {
    throw signal.aborted ? signal.reason : thrown;
  } finally {
    signal.removeEventListener('abort', giveUp);
  }
}

async function resolve(datagrams: Datagrams, { host }: Address, code: string): Promise<[string, ...string[]]> {
  const [first, ...rest] = await datagrams.resolve(host);
  if (first) return [first, ...rest];
  throw new PeerbusError(code, `No IP address was found for ${host}. Check its spelling, and the network.`);
}

function noPort({ scheme, host }: Address, advice: string): PeerbusError {
  return new PeerbusError('BAD_ADDRESS', `The ${scheme}:// address of ${host} has no port. ${advice}.`);
}
