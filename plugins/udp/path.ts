import { isIP } from 'node:net';
import type { DatagramSocket, Endpoint, Timer } from '../../src/core.js';
import { RecentMap } from '../primitives/index.js';
import { type Ciphers, PACKET_OVERHEAD } from './cipher.js';
import { Governor, type Sample } from './governor.js';
import type { LaneContext } from './lane-context.js';
import {
  BASE_PACKET,
  decodePacket,
  encodePacket,
  FIELD_OVERHEAD,
  MAX_PACKET_IPV6,
  type Packet,
  type Ping,
  type Pong,
  TOKEN_SIZE,
} from './wire.js';

/** Milliseconds between pings while the path is in use or in doubt. */
const BEAT = 250;
/** Between pings on an idle path, which keep a NAT's mapping; and between checks of the size on a busy one. */
const IDLE = 15_000;
/** Pings to an unproven port back off to this. */
const MAX_BACKOFF = 30_000;
/** This many unanswered beats, beyond the round trip, close the path. A stall of this process counts as one. */
const PATIENCE = 8;
/** This many lower the rate. */
const SUSPICION = 3;
const SIZE_TRIES = 5;
const MAX_OPEN_PINGS = 64;

/** The lane, as its path sees it. */
export interface PathUser {
  /** The transfers that await confirmation. */
  asked(): number[];
  /** Whether a transfer of the peer's has arrived. */
  has(transfer: number): boolean;
  answered(sample: Sample, asked: readonly number[], done: readonly number[]): void;
  received(packet: Packet): void;
  /** The path has been proven, or has stopped answering. */
  changed(): void;
}

interface OpenPing {
  readonly port: number;
  readonly at: number;
  readonly sent: number;
  readonly asked: readonly number[];
  readonly isPadded: boolean;
}

/** The way to one peer at one IP address: whether there is one, at which port, and for how large a packet. */
export class Path {
  /** The largest packet that is known to pass. */
  size = BASE_PACKET;
  readonly governor: Governor;

  private readonly maxSize: number;
  /** Where a ping has been answered. Only the peer at that port can have read its token. */
  private port: number | undefined;
  /** Where to try while none is proven. */
  private candidate: number | undefined;
  private readonly pings = new RecentMap<string, OpenPing>(MAX_OPEN_PINGS);
  private timer: Timer | undefined;
  private backoff = BEAT;
  private unanswered = 0;
  private rtt = 0;
  /** When the latest answered ping left. */
  private provenAt = Number.NEGATIVE_INFINITY;
  private isUsed = false;
  private isResting = false;
  private sizeCheckedAt = 0;
  /** How many padded pings the running check has sent. */
  private sizeTries: number | undefined;

  /** @param host The IP address that the link shows. Nothing goes to another, or is taken from one. */
  constructor(
    private readonly context: LaneContext,
    private readonly user: PathUser,
    private readonly socket: DatagramSocket,
    readonly host: string,
    private readonly ciphers: Ciphers,
  ) {
    const { packetSize, rate } = context.settings;
    this.governor = new Governor(context.clock, rate);
    this.maxSize = isIP(host) === 6 ? Math.min(packetSize, MAX_PACKET_IPV6) : packetSize;
  }

  get isOpen(): boolean {
    return this.port !== undefined;
  }

  /** The plaintext that a packet has room for. */
  get room(): number {
    return this.size - PACKET_OVERHEAD;
  }

  /** The peer says that it has this port. However often it says so, the pings keep their pace. */
  suggest(port: number): void {
    this.candidate = port;
    if (!this.timer) this.beat();
  }

  /** Sends messages or a symbol on an open path, and returns the size of the packet. */
  send(packet: Packet): number {
    this.stir();
    return this.port === undefined ? 0 : this.transmit(packet, this.port);
  }

  /** It is in use, and so must be watched. */
  stir(): void {
    this.isUsed = true;
    if (this.isResting) this.beatAfter(BEAT);
  }

  /** Asks for confirmations now, ahead of the beat. */
  inquire(): void {
    if (this.port !== undefined) this.ping(this.port, this.user.asked());
  }

  /** Returns whether the packet was the peer's. */
  receive(bytes: Uint8Array, { host, port }: Endpoint): boolean {
    const plaintext = host === this.host ? this.ciphers.inward.open(bytes) : undefined;
    const packet = plaintext && decodePacket(plaintext);
    if (!packet) return false;
    if (packet.ping?.token.length === TOKEN_SIZE) this.answer(packet.ping, port);
    if (packet.pong) this.hear(packet.pong);
    this.user.received(packet);
    return true;
  }

  close(): void {
    this.timer?.cancel();
    this.port = undefined;
  }

  /** A pong is at most 9 bytes longer than its ping, and a bare ping is no longer, so both are under 3 times that. */
  private answer({ token, asked }: Ping, port: number): void {
    const done = asked.filter((transfer) => this.user.has(transfer));
    this.transmit({ pong: { token, done, received: this.ciphers.inward.count } }, port);
    if (port === this.port) return;
    this.candidate = port;
    this.ping(port, []);
  }

  private hear({ token, done, received }: Pong): void {
    const key = Buffer.from(token).toString('hex');
    const ping = this.pings.get(key);
    if (!ping) return;
    this.pings.delete(key);
    const wasOpen = this.isOpen;
    if (ping.at >= this.provenAt || !wasOpen) {
      this.provenAt = ping.at;
      this.port = this.candidate = ping.port;
    }
    this.unanswered = 0;
    this.rtt = this.context.clock.now() - ping.at;
    if (ping.isPadded) this.settleSize(this.maxSize);
    if (!wasOpen) this.open(ping.port);
    const sample = { at: ping.at, sent: ping.sent, received, rtt: this.rtt };
    this.governor.observe(sample);
    this.user.answered(sample, ping.asked, done);
  }

  private open(port: number): void {
    this.backoff = BEAT;
    this.checkSize(port);
    this.beatAfter(BEAT);
    this.user.changed();
  }

  private beat(): void {
    const { port, candidate, isUsed } = this;
    this.isUsed = false;
    if (port === undefined) {
      if (candidate !== undefined) this.ping(candidate, []);
      this.beatAfter(this.backoff);
      this.backoff = Math.min(2 * this.backoff, MAX_BACKOFF);
      return;
    }
    const now = this.context.clock.now();
    const silence = this.unanswered - this.rtt / BEAT;
    // A flood takes the pings with it, and then no pong tells of the loss.
    if (isUsed && silence >= SUSPICION) this.governor.cut(now - SUSPICION * BEAT, now);
    if (silence >= PATIENCE) {
      this.port = undefined;
      this.pings.clear();
      this.settleSize(BASE_PACKET);
      this.beatAfter(BEAT);
      this.user.changed();
      return;
    }

    const isSizeDue = isUsed && now - this.sizeCheckedAt > IDLE;
    if (isSizeDue || this.sizeTries !== undefined) this.checkSize(port);
    const asked = this.user.asked();
    const isBusy = isUsed || this.isResting || this.unanswered > 0 || asked.length > 0;
    if (isBusy) {
      this.unanswered++;
      this.ping(port, asked);
    }
    const mayRest = !isBusy && this.sizeTries === undefined;
    this.beatAfter(mayRest ? IDLE : BEAT);
    this.isResting = mayRest;
  }

  private beatAfter(delay: number): void {
    this.isResting = false;
    this.timer?.cancel();
    this.timer = this.context.clock.after(delay, () => this.beat());
  }

  private checkSize(port: number): void {
    this.sizeTries = (this.sizeTries ?? 0) + 1;
    if (this.sizeTries > SIZE_TRIES) this.settleSize(BASE_PACKET);
    else this.ping(port, [], true);
  }

  private settleSize(size: number): void {
    this.size = size;
    this.sizeTries = undefined;
    this.sizeCheckedAt = this.context.clock.now();
  }

  private ping(port: number, asked: number[], isPadded = false): void {
    const { clock, random } = this.context;
    const ping = { token: random.bytes(TOKEN_SIZE), asked };
    const spare = isPadded ? this.maxSize - PACKET_OVERHEAD - FIELD_OVERHEAD - encodePacket({ ping }).length : 0;
    this.transmit(isPadded ? { ping, padding: new Uint8Array(spare) } : { ping }, port);
    const open = { port, at: clock.now(), sent: this.ciphers.outward.count, asked, isPadded };
    this.pings.set(Buffer.from(ping.token).toString('hex'), open);
  }

  private transmit(packet: Packet, port: number): number {
    const bytes = this.ciphers.outward.seal(encodePacket(packet));
    this.socket.send(bytes, { host: this.host, port });
    this.context.counters.packetsSent++;
    return bytes.length;
  }
}
