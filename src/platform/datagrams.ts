/** An IP address and a port. */
export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

/** Given each packet that arrives. It owns `bytes`, and must not throw. Anyone can forge `from`. */
export type DatagramReceiver = (bytes: Uint8Array, from: Endpoint) => void;

/** A bound UDP port. Whoever bound it closes it, as a rule in `cleanup`. */
export interface DatagramSocket {
  /** Where it is bound, with the real port. */
  readonly local: Endpoint;
  /**
   * Sends one packet to an IP address, not a name. `bytes` must not change afterwards. A failure is a lost packet.
   * @param hops Its time to live, from 1 to 255: the router that many hops away drops it.
   */
  send(bytes: Uint8Array, to: Endpoint, hops?: number): void;
  /** Safe to call twice. */
  close(): Promise<void>;
}

/** UDP: `inject(Datagrams)`. A plugin that takes its sockets from here runs unchanged under the simulator. */
export abstract class Datagrams {
  /** Binds a port, or any free one for port 0. Rejects with `LISTEN_FAILED`, and in a browser with `UNSUPPORTED`. */
  abstract bind(local: Endpoint, receive: DatagramReceiver): Promise<DatagramSocket>;

  /**
   * The IP addresses of a host name, best first, looked up anew. An IP address gives itself, and an unknown name none.
   */
  abstract resolve(host: string): Promise<string[]>;
}
