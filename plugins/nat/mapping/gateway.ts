import type { Endpoint } from '../../../src/core.js';
import type { Protocol } from '../places.js';
import { repeatUntil } from '../repeat.js';
import type { Services } from '../services.js';

/** What a gateway's client needs of the node. */
export type Means = Pick<Services, 'clock' | 'random' | 'datagrams'>;

/** A router's IP address, and this machine's own on the router's network. */
export interface Route {
  readonly gateway: string;
  readonly local: string;
}

/** A port of this machine. */
export interface LocalPort {
  readonly protocol: Protocol;
  readonly port: number;
}

/** What a gateway has granted. */
export interface Lease {
  readonly externalPort: number;
  readonly seconds: number;
}

/** A router that maps ports. Each method ends within seconds, and rejects with words for the operator. */
export interface Gateway {
  readonly protocol: 'nat-pmp' | 'upnp';
  /** What it says its external IP address is, if it has one. */
  externalHost(): Promise<string | undefined>;
  /** Makes a mapping or renews it. The gateway may grant another port, and another time. */
  map(local: LocalPort, wanted: Lease): Promise<Lease>;
  unmap(local: LocalPort, externalPort: number): Promise<void>;
}

/** A request over UDP. */
export interface Question<T> {
  readonly packets: readonly { readonly bytes: Uint8Array; readonly to: Endpoint }[];
  readonly waits: readonly number[];
  readonly signal?: AbortSignal | undefined;
  /** Gives nothing for a packet that is not the answer. */
  read(bytes: Uint8Array, port: number): T | undefined;
}

/** Asks from a socket of its own. Only the gateway is heard, so no other machine on the network can pose as it. */
export async function askGateway<T>(means: Means, route: Route, question: Question<T>): Promise<T | undefined> {
  let resolve: (value: T) => void;
  const answer = new Promise<T>((settle) => {
    resolve = settle;
  });
  const socket = await means.datagrams.bind({ host: route.local, port: 0 }, (bytes, from) => {
    const value = from.host === route.gateway ? question.read(bytes, from.port) : undefined;
    if (value !== undefined) resolve(value);
  });
  const send = (): void => {
    for (const { bytes, to } of question.packets) socket.send(bytes, to);
  };
  const result = await repeatUntil(means.clock, answer, question.waits, send, question.signal);
  await socket.close();
  return result;
}
