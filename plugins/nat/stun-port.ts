import { bytesToHex } from '@noble/hashes/utils.js';
import type { Endpoint } from '../../src/core.js';
import type { Utp } from '../utp/index.js';
import type { Contacts } from './contacts.js';
import { formatEndpoint, publicPlaceOf } from './places.js';
import { RateLimit } from './rate-limit.js';
import { repeatUntil } from './repeat.js';
import type { Services } from './services.js';
import { type Binding, decodeBinding, encodeBinding, ID_SIZE } from './stun.js';

/** A punch waits for this, so it is short. */
const WAITS = [250, 250, 500];
const ANSWER_BURST = 32;
const ANSWER_GAP = 100;
/** How long the list of peers' hosts serves before it is made anew. */
const HOSTS_LIFETIME = 1000;

/** A dial-back that is awaited. */
export interface Expected {
  readonly token: Uint8Array;
  readonly arrived: Promise<void>;
  forget(): void;
}

/** STUN on the socket that uTP listens on, whose mapping is the one that a punch needs. */
export class StunPort {
  /** By the id of the message. */
  private readonly awaited = new Map<string, (binding: Binding, from: Endpoint) => void>();
  private readonly answers: RateLimit;
  private peerHosts: { readonly hosts: ReadonlySet<string | undefined>; readonly at: number } | undefined;

  constructor(
    private readonly services: Services,
    private readonly utp: Utp,
    private readonly contacts: Contacts,
  ) {
    this.answers = new RateLimit(services.clock, ANSWER_BURST, ANSWER_GAP);
    utp.onDatagram((bytes, from) => this.hear(bytes, from));
    services.node.events.on('peerConnect', () => {
      this.peerHosts = undefined;
    });
  }

  /** Where a STUN server or a peer sees the socket, if it answers. */
  async ask(server: Endpoint): Promise<Endpoint | undefined> {
    const { clock, random, node } = this.services;
    const id = random.bytes(ID_SIZE);
    const answer = new Promise<Endpoint>((resolve) => {
      this.awaited.set(bytesToHex(id), ({ kind, mapped }, from) => {
        if (kind === 'success' && mapped?.port && formatEndpoint(from) === formatEndpoint(server)) resolve(mapped);
      });
    });
    const mapped = await repeatUntil(
      clock,
      answer,
      WAITS,
      () => this.send({ kind: 'request', id }, server),
      node.signal,
    );
    this.awaited.delete(bytesToHex(id));
    return mapped;
  }

  /** A token for a peer to send to this socket. */
  expect(): Expected {
    const token = this.services.random.bytes(ID_SIZE);
    const key = bytesToHex(token);
    const arrived = new Promise<void>((resolve) => this.awaited.set(key, () => resolve()));
    return { token, arrived, forget: () => void this.awaited.delete(key) };
  }

  private hear(bytes: Uint8Array, from: Endpoint): void {
    const binding = decodeBinding(bytes);
    if (!binding) return;
    const { kind, id } = binding;
    if (kind !== 'request') this.awaited.get(bytesToHex(id))?.(binding, from);
    else if (this.isPeer(from.host) && this.answers.take(from.host))
      this.send({ kind: 'success', id, mapped: from }, from);
  }

  private send(binding: Binding, to: Endpoint): void {
    this.contacts.add({ scheme: 'utp', host: to.host });
    this.utp.send(encodeBinding(binding), to);
  }

  /** Strangers get no answer, so that a forged request cannot aim this node at them. */
  private isPeer(host: string): boolean {
    const { node, clock } = this.services;
    if (!this.peerHosts || clock.now() - this.peerHosts.at > HOSTS_LIFETIME) {
      const hosts = new Set([...node.peers.values()].map((peer) => publicPlaceOf(peer)?.host));
      this.peerHosts = { hosts, at: clock.now() };
    }
    return this.peerHosts.hosts.has(host);
  }
}
