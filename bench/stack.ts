/** One connection of a stack, as its users would drive it. */
export interface Connection {
  /** Sends `payload` again and again, as fast as back-pressure allows, for as long as `going` says. */
  flood(payload: Uint8Array, going: () => boolean): Promise<void>;
  /** Sends `payload`, and resolves when it has come back. */
  echo(payload: Uint8Array): Promise<unknown>;
  close(): Promise<unknown>;
}

/** A way to get authenticated, encrypted messages from one process to another. */
export interface Stack {
  /** Listens, echoes what asks for it, and calls `count` for every other message. Resolves to its address. */
  serve(count: (size: number) => void): Promise<string>;
  /** A new identity, and the way to connect with it. */
  client(): Promise<(address: string) => Promise<Connection>>;
}

/** How much a sender that batches by hand gathers before it lets the event loop turn. */
export const BATCH_BYTES = 256 * 1024;
