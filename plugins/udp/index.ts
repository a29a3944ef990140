import { isIP } from 'node:net';
import {
  type DatagramSocket,
  Datagrams,
  type Endpoint,
  inject,
  LocalNode,
  Logger,
  type Peer,
  plugin,
  Seams,
} from '../../src/core.js';
import { senderOf } from './cipher.js';
import { Lane } from './lane.js';
import { LaneContext } from './lane-context.js';
import { settingsOf, type UdpOptions } from './options.js';
import type { Path } from './path.js';
import type { UdpStats } from './stats.js';
import { MAX_PACKET, OfferType } from './wire.js';

export type { UdpOptions, UdpStats };

/** Sends `datagram` types over UDP, encrypted, to each peer that has this plugin too and that UDP reaches. */
@plugin({ name: 'udp', version: 1 })
export class Udp {
  private readonly node = inject(LocalNode);
  private readonly seams = inject(Seams);
  private readonly datagrams = inject(Datagrams);
  private readonly log = inject(Logger);
  private readonly context: LaneContext;
  private readonly sockets = new Map<number, DatagramSocket>();
  private readonly paths = new Map<string, Path>();
  private readonly lanes = new Map<Peer, Lane>();

  constructor(options: UdpOptions = {}) {
    this.context = new LaneContext(settingsOf(options, this.node.limits));
    this.node.on(OfferType, (offer, { peer }) => this.laneOf(peer)?.offered(offer));
    const Resend = this.context.resendType('normal', false);
    this.node.on(Resend, (resend, { peer }) => this.laneOf(peer)?.intake?.resent(resend));
    this.node.events.on('peerHold', (peer) => this.consider(peer));
    this.node.events.on('peerMove', (peer) => this.lanes.get(peer)?.follow());
  }

  /** The counters at this moment. */
  get stats(): UdpStats {
    return { ...this.context.counters };
  }

  async startup(): Promise<void> {
    const { listen } = this.context.settings;
    try {
      for (const local of listen ?? [{ host: '0.0.0.0', port: 0 }]) await this.bind(local);
    } catch (error) {
      await this.cleanup();
      throw error;
    }
    if (!listen) await this.bind({ host: '::', port: 0 }).catch(() => this.log.debug('This machine has no IPv6'));
  }

  peerConnect(peer: Peer): void {
    this.consider(peer);
  }

  peerDisconnect(peer: Peer): void {
    this.lanes.get(peer)?.close();
    this.lanes.delete(peer);
  }

  async cleanup(): Promise<void> {
    await Promise.all([...this.sockets.values()].map((socket) => socket.close()));
  }

  private async bind(local: Endpoint): Promise<void> {
    const socket = await this.datagrams.bind(local, (bytes, from) => this.onPacket(bytes, from));
    this.sockets.set(isIP(local.host), socket);
  }

  /** It waits until every `peerConnect` has run, as one may pace the link. An unheld link seeks a path on first use. */
  private consider(peer: Peer): void {
    this.context.clock.defer(() => {
      const lane = this.laneOf(peer);
      if (peer.held) lane?.want();
    });
  }

  private laneOf(peer: Peer): Lane | undefined {
    if (!this.lanes.has(peer) && peer.connected && peer.supports(Udp)) {
      const station = { context: this.context, nodeId: this.node.id, sockets: this.sockets, paths: this.paths };
      this.lanes.set(peer, new Lane(station, peer, (lane) => this.seams.addDatagramLane(peer, lane)));
    }
    return this.lanes.get(peer);
  }

  private onPacket(bytes: Uint8Array, from: Endpoint): void {
    const { counters } = this.context;
    const path = bytes.length <= MAX_PACKET ? this.paths.get(senderOf(bytes) ?? '') : undefined;
    try {
      if (path?.receive(bytes, from)) counters.packetsReceived++;
      else counters.packetsRefused++;
    } catch (err) {
      this.log.error({ err }, 'A packet could not be handled');
    }
  }
}
