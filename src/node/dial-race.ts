import type { Detour, Link, LinkTransport, Probe } from '../connection/link.js';
import { type Address, formatAddress } from '../identity/address.js';
import type { Clock, Timer } from '../platform/clock.js';
import type { Doorkeepers } from './doorkeepers.js';
import { abortError, coded, PeerbusError } from './errors.js';
import type { Reporter } from './reporter.js';
import type { Transports } from './transports.js';

/** The head start that each address has over the next. */
const STAGGER = 250;

/** Which failure says the most, when several addresses fail in different ways. */
const TELLING_CODES = ['WRONG_NETWORK', 'REFUSED', 'UNSUPPORTED', 'WRONG_PEER'];

/** What a race needs of its node. */
export interface RaceContext {
  readonly transports: Transports;
  readonly doorkeepers: Doorkeepers;
  readonly clock: Clock;
  readonly reporter: Reporter;
  readonly dialTimeout: number;
}

/** Dials one node's addresses, best first and staggered, and resolves to the first link. The others are dropped. */
export function dialRace(node: RaceContext, addresses: readonly Address[], signal: AbortSignal): Promise<Link> {
  return race(node, addresses, signal, (transport, ...args) => transport.dial(...args));
}

/** As `dialRace`, to learn only which address answers. */
export function probeRace(node: RaceContext, addresses: readonly Address[], signal: AbortSignal): Promise<Probe> {
  return race(node, addresses, signal, (transport, ...args) => transport.probe?.(...args) ?? transport.dial(...args));
}

/** As `dialRace`, for a connection that is to take over a link. */
export function detourRace(node: RaceContext, addresses: readonly Address[], signal: AbortSignal): Promise<Detour> {
  return race(node, addresses, signal, async (transport, address, attempt) => {
    if (transport.detour) return transport.detour(address, attempt);
    throw new PeerbusError('UNSUPPORTED', `A ${address.scheme}:// connection cannot take over a link.`);
  });
}

type Open<T> = (transport: LinkTransport, address: Address, signal: AbortSignal) => Promise<T>;

function race<T extends Probe>(
  node: RaceContext,
  addresses: readonly Address[],
  signal: AbortSignal,
  open: Open<T>,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const waiting = node.transports.inDialOrder(addresses);
    const running = new Set<AbortController>();
    const errors: PeerbusError[] = [];
    let stagger: Timer | undefined;
    let over = false;

    const finish = (): void => {
      over = true;
      stagger?.cancel();
      signal.removeEventListener('abort', abort);
      for (const controller of running) controller.abort(signal.reason);
    };
    const abort = (): void => {
      finish();
      reject(abortError(signal, 'The dial'));
    };
    const won = (link: T): void => {
      if (over) link.destroy();
      finish();
      resolve(link);
    };
    const lost = (error: PeerbusError): void => {
      errors.push(error);
      if (over) return;
      if (waiting.length > 0) startNext();
      if (running.size > 0) return;
      finish();
      reject(summarize(errors));
    };
    const startNext = (): void => {
      const controller = new AbortController();
      running.add(controller);
      node.reporter
        .attempt('dial', 'outbound', dialOne(node, waiting.shift() as Address, controller, open))
        .finally(() => running.delete(controller))
        .then(won, lost);
      stagger?.cancel();
      if (waiting.length > 0) stagger = node.clock.after(STAGGER, startNext);
    };

    signal.addEventListener('abort', abort);
    if (signal.aborted) abort();
    else startNext();
  });
}

/** One error for several failed dials. */
export function summarize(errors: readonly PeerbusError[]): PeerbusError {
  const [first] = errors;
  const telling = TELLING_CODES.flatMap((code) => errors.filter((error) => error.code === code))[0];
  if (telling || errors.length === 1) return telling ?? (first as PeerbusError);
  const code = errors.every((error) => error.code === first?.code) ? first?.code : undefined;
  const list = errors.map((error) => `\n  ${error.message}`).join('');
  return new PeerbusError(code ?? 'DIAL_FAILED', `None of ${errors.length} addresses answered:${list}`, {
    cause: new AggregateError(errors),
  });
}

async function dialOne<T>(node: RaceContext, address: Address, controller: AbortController, open: Open<T>): Promise<T> {
  const what = (): string => `Dialing ${formatAddress({ ...address, id: undefined })}`;
  if (!node.doorkeepers.mayDial(address)) {
    throw new PeerbusError('REFUSED', `${what()} is forbidden on this node. Check its allow and deny lists.`);
  }
  const timer = node.clock.after(node.dialTimeout, () => {
    controller.abort(
      new PeerbusError('TIMEOUT', `${what()} took more than ${node.dialTimeout} ms (limits.dialTimeout).`),
    );
  });
  try {
    return await open(node.transports.of(address), address, controller.signal);
  } catch (thrown) {
    if (controller.signal.aborted) throw abortError(controller.signal, what());
    const error = coded(thrown, 'DIAL_FAILED', `${what()} failed`);
    if (error.code !== 'PEER_CLOSED') throw error;
    const problem = `${what()} failed: it hung up during the handshake. It may be busy, closing, or not a peerbus node.`;
    throw new PeerbusError('DIAL_FAILED', problem, { cause: error });
  } finally {
    timer.cancel();
  }
}
