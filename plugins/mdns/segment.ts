import { createSocket } from 'node:dgram';
import { networkInterfaces } from 'node:os';
import ipaddr from 'ipaddr.js';
import openMdns, { type MulticastDNS, type ResponseOutgoingPacket, type ResponsePacket } from 'multicast-dns';
import type { Clock, Random, Timer } from '../../src/core.js';
import { asksForNodes, QUERY } from './records.js';

const PORT = 5353;
/** RFC 6762's limit. The library follows every chain of name pointers, in time that grows with the square of this. */
const MAX_PACKET = 9000;
/** A header's opcode and response code. RFC 6762 has a message ignored unless both are zero. */
const CODES = 0x780f;
/** RFC 6762 allows a record once a second on an interface, after a pause of 20 to 120 ms that spreads the answers. */
const ANSWER_GAP = 1000;
const MIN_PAUSE = 20;
const PAUSE_SPREAD = 100;
/** RFC 6762 asks for at least this many unasked, since nothing else makes up for a lost multicast. */
const FIRST_ANNOUNCEMENTS = 2;

/** One IPv4 address of this machine. */
export interface LocalAddress {
  /** The name of its interface. */
  readonly name: string;
  readonly host: string;
  readonly cidr: string;
}

/** What a segment needs of its plugin. */
export interface SegmentContext {
  readonly clock: Clock;
  readonly random: Random;
  /** What to say from `host`, if anything. */
  announcement(host: string): ResponseOutgoingPacket | undefined;
  heard(packet: ResponsePacket, sender: string): void;
  /** Its socket is of no more use. */
  failed(segment: Segment, error: Error): void;
}

/** This machine's IPv4 addresses as they are now. */
export function localAddresses(): LocalAddress[] {
  return Object.entries(networkInterfaces()).flatMap(([name, list = []]) =>
    list.flatMap(({ family, address, cidr }) => (family === 'IPv4' && cidr ? [{ name, host: address, cidr }] : [])),
  );
}

/** Multicast DNS on one local subnet. A socket sends on one interface only, so each has its own. */
export class Segment {
  private readonly socket: MulticastDNS;
  private readonly subnet: [ipaddr.IPv4, number];
  private isOpen = false;
  private answer: Timer | undefined;
  private answeredAt = Number.NEGATIVE_INFINITY;
  private answers = 0;

  constructor(
    readonly local: LocalAddress,
    private readonly context: SegmentContext,
  ) {
    this.subnet = ipaddr.IPv4.parseCIDR(local.cidr);
    const udp = createSocket({ type: 'udp4', reuseAddr: true });
    // A socket that is bound to its interface's address would get no multicast.
    this.socket = openMdns({ interface: local.host, bind: '0.0.0.0', socket: udp });
    // The library would decode whatever comes, before anything could be checked.
    const [decode] = udp.listeners('message');
    udp.removeAllListeners('message').on('message', (bytes, from) => {
      if (isStandard(bytes) && this.isOnLink(from.address)) decode?.(bytes, from);
    });
    this.socket.on('error', (error: Error) => context.failed(this, error));
    this.socket.on('ready', () => {
      this.isOpen = true;
      this.ask();
      this.announceSoon();
    });
    this.socket.on('query', (packet) => {
      if (asksForNodes(packet)) this.announceSoon();
    });
    this.socket.on('response', (packet, { address, port }) => {
      if (port === PORT) context.heard(packet, address);
    });
  }

  ask(): void {
    if (this.isOpen) this.socket.query({ ...QUERY }, this.sent);
  }

  /** Sends `farewell` first, if there is one. */
  async close(farewell?: ResponseOutgoingPacket): Promise<void> {
    const wasOpen = this.isOpen;
    this.isOpen = false;
    this.answer?.cancel();
    if (wasOpen && farewell) await new Promise((resolve) => this.socket.respond(farewell, resolve));
    await new Promise<void>((resolve) => this.socket.destroy(resolve));
  }

  /** One answer serves all the queries that come before it is sent. */
  private announceSoon(): void {
    if (this.answer || !this.isOpen) return;
    const { clock, random } = this.context;
    const delay = Math.max(0, this.answeredAt + ANSWER_GAP - clock.now()) + MIN_PAUSE + random.int(PAUSE_SPREAD);
    this.answer = clock.after(delay, () => {
      this.answer = undefined;
      this.answeredAt = clock.now();
      const packet = this.context.announcement(this.local.host);
      if (packet) this.socket.respond(packet, this.sent);
      if (++this.answers < FIRST_ANNOUNCEMENTS) this.announceSoon();
    });
  }

  /** The socket also gets other interfaces' packets, and whatever anyone sends straight to its port. */
  private isOnLink(sender: string): boolean {
    return ipaddr.IPv4.parse(sender).match(this.subnet);
  }

  private readonly sent = (error: Error | null): void => {
    if (error && this.isOpen) this.context.failed(this, error);
  };
}

function isStandard(packet: Buffer): boolean {
  return packet.length >= 4 && packet.length <= MAX_PACKET && (packet.readUInt16BE(2) & CODES) === 0;
}
