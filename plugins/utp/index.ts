import { type DatagramReceiver, type Endpoint, inject, Logger, plugin, Seams } from '../../src/core.js';
import { ArqTransport } from '../arq/index.js';
import { UTP } from './dialect.js';
import type { Packet } from './packet.js';

/** Options of `Utp`. */
export interface UtpOptions {
  /** The most bytes in a UDP payload, from 548 to 1,472. Default 1,232, which fits every IPv6 path. */
  readonly packetSize?: number | undefined;
}

/**
 * The `utp://` transport: BitTorrent's reliable streams over UDP, which yield to other traffic. Dials leave from the
 * listening socket, and other protocols can share it, as getting through a NAT requires.
 */
@plugin()
export class Utp {
  private readonly log = inject(Logger);
  private readonly receivers = new Set<DatagramReceiver>();
  private readonly transport: ArqTransport<Packet>;

  constructor(options: UtpOptions = {}) {
    this.transport = new ArqTransport('Utp', UTP, options, (bytes, from) => this.tell(bytes, from));
    inject(Seams).addTransport(this.transport);
  }

  /** Where its listening sockets are bound. A host may be a wildcard. */
  get endpoints(): readonly Endpoint[] {
    return this.transport.sockets.map(({ local }) => local);
  }

  /**
   * Sends one raw datagram to an IP address, from the listening socket that a dial there would leave from.
   * @param hops Its time to live, if it is to die on the way.
   * @returns `false` if no listening socket can reach that address.
   */
  send(bytes: Uint8Array, to: Endpoint, hops?: number): boolean {
    const port = this.transport.listenerFor(to.host);
    port?.socket.send(bytes, to, hops);
    return port !== undefined;
  }

  /**
   * Calls `receiver` with each datagram that comes to a listening socket and is not uTP's: STUN, for one, and whatever
   * begins with a byte of 0x80 or more. All receivers share `bytes`. Returns a function that removes the receiver.
   */
  onDatagram(receiver: DatagramReceiver): () => void {
    this.receivers.add(receiver);
    return () => void this.receivers.delete(receiver);
  }

  cleanup(): Promise<void> {
    return this.transport.close();
  }

  private tell(bytes: Uint8Array, from: Endpoint): void {
    for (const receiver of this.receivers) {
      try {
        receiver(bytes, from);
      } catch (err) {
        // Any stranger can cause this, as often as it likes, so it must neither end the process nor fill the log.
        this.log.debug({ err }, 'A receiver of datagrams threw.');
      }
    }
  }
}
