import { type Address, formatAddress, parseAddress } from '../identity/address.js';
import { PeerbusError } from '../node/errors.js';
import type { Link, LinkTransport } from './link.js';
import type { Pipe } from './pipe.js';
import type { Transport } from './transport.js';
import type { Upgrader } from './upgrader.js';

/**
 * A protocol with its own handshake, framing and ids, on the pipes of a transport that the node has. The core holds
 * `dial` and `accept` to `limits.handshakeTimeout`, tells the `handshake` event, and destroys the pipe if they fail.
 */
export interface LinkProtocol {
  readonly scheme: string;
  /** The scheme of the transport beneath, such as `'tcp'`. It is given the same host and port. */
  readonly over: string;
  /** This node's id in the protocol's terms, in lower-case hex, for its addresses. */
  readonly id: string;
  /** Throws `BAD_ADDRESS` for an address that is not worth a connection. */
  check?(address: Address): void;
  dial(pipe: Pipe, address: Address): Promise<Link>;
  accept(pipe: Pipe): Promise<Link>;
}

/** The links that a protocol makes. Its transport is looked up for each use, since it may be installed later. */
export function linksOf(
  protocol: LinkProtocol,
  transports: ReadonlyMap<string, Transport>,
  upgrader: Upgrader,
): LinkTransport {
  const { scheme, over, id } = protocol;
  const lacking = (): never => {
    throw new PeerbusError('UNSUPPORTED', `${scheme}:// needs a transport for ${over}://, which this node lacks.`);
  };
  const beneath = (address: Address): Address => ({ ...address, scheme: over, id: undefined, path: '' });
  return {
    schemes: [scheme],
    async dial(address, signal) {
      protocol.check?.(address);
      const pipe = await (transports.get(over) ?? lacking()).dial(beneath(address), signal);
      return upgrader.attempt('outbound', pipe, signal, () => protocol.dial(pipe, address));
    },
    async listen(address, accept) {
      const listening = transports.get(over)?.listen?.(beneath(address), (pipe) =>
        accept({
          remote: pipe.remote,
          establish: (signal) => upgrader.attempt('inbound', pipe, signal, () => protocol.accept(pipe)),
          refuse: () => upgrader.turnAway(pipe),
        }),
      );
      const listener = await (listening ?? lacking());
      const renamed = (each: string): string => formatAddress({ ...parseAddress(each), scheme, id });
      const current = listener.current?.bind(listener);
      return {
        addresses: listener.addresses.map(renamed),
        current: current && (() => current().map(renamed)),
        close: () => listener.close(),
      };
    },
  };
}
