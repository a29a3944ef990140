import type { Connection } from './connection.js';

/** A listener's answer to a stranger, who must show that it arrived before anything is accepted or sent. */
export interface Challenge<P> {
  /** No larger than the packet that it answers. */
  readonly datagram: Uint8Array;
  /** A new connection, if `packet` is that proof. It has yet to be given the packet. */
  accept(packet: P, now: number): Connection<P> | undefined;
}

/** A protocol, as far as a port must know it. `P` is a parsed datagram, and a nonce is 32 random bits. */
export interface Dialect<P> {
  readonly scheme: string;
  /** Whether dials leave from a listening socket, where there is one. */
  readonly dialsFromListener: boolean;
  /** `undefined` for a datagram of any other protocol. */
  parse(datagram: Uint8Array): P | undefined;
  /** The ids of the connections that a packet may be for, the likeliest first. */
  idsOf(packet: P): readonly [number, ...number[]];
  /** A new outbound connection, and its id. */
  dial(nonce: number, packetSize: number, now: number): { readonly id: number; readonly connection: Connection<P> };
  /** `undefined` unless the packet asks for a connection. */
  challenge(packet: P, nonce: number, packetSize: number, now: number): Challenge<P> | undefined;
  /** Says that there is no such connection, in no more bytes than the packet had. A reset gets no answer. */
  refuse(packet: P): Uint8Array | undefined;
}
