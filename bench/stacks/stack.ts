/** Each has an adapter of that name in this folder. */
export const STACK_NAMES = ['peerbus', 'libp2p', 'hyperswarm', 'hyperswarm-corked', 'tls'];

/** For workloads that leave nothing to batch by hand. */
export const UNCORKED = STACK_NAMES.filter((name) => name !== 'hyperswarm-corked');

/** Sends `payload` once each time that `another` says so, as fast as back-pressure allows, until it says no. */
export type Flood = (payload: Uint8Array, another: () => boolean) => Promise<void>;

/** Sends `payload`, and resolves to what comes back. Calls may overlap. */
export type Echo = (payload: Uint8Array) => Promise<Uint8Array>;

/** Told the size of each message, or of each chunk of a stream, that reaches the application. */
export type Count = (bytes: number) => void;

/** One connection of a stack, as its users would drive it. */
export interface Connection {
  readonly flood: Flood;
  /** The quickest way to one answer. */
  readonly echo: Echo;
  /** The way to many answers at once. */
  readonly request: Echo;
  /** `flood` and `echo` at low and high priority, where the stack has priorities. */
  readonly floodLow?: Flood;
  readonly echoHigh?: Echo;
  close(): Promise<unknown>;
}

/** A dialing end with an identity of its own. */
export interface Client {
  connect(address: string): Promise<Connection>;
  /** Connects to every address. The flood sends each message to all of them. */
  connectAll(addresses: readonly string[]): Promise<Flood>;
  /** Connects to a server from `serveStream`. The flood writes bytes with no message boundaries. */
  openStream(address: string): Promise<Flood>;
}

/** A way to get authenticated, encrypted messages from one process to another. */
export interface Stack {
  /**
   * Listens on loopback, echoes what asks for it and counts the rest. Resolves to an address that ends in its port,
   * or has it after `/tcp/`.
   * @param peers Given only when that is more than a stack may take by default.
   */
  serve(count: Count, peers?: number): Promise<string>;
  serveStream(count: Count): Promise<string>;
  client(): Promise<Client>;
}

/** Loads one adapter, so that a process holds only the stack that it measures. `over TRANSPORT MIDDLE` is peerbus. */
export async function loadStack(name: string): Promise<Stack> {
  const [first, transport = '', middle] = name.split(' ');
  if (first === 'over') return (await import('./transports.js')).stackOver(transport, middle);
  const adapter: { stack: Stack } = await import(`./${name}.js`);
  return adapter.stack;
}
