// A model of a network path, and two state machines talking across it, with no socket and no clock.
import { KCP } from '../../plugins/kcp/dialect.js';
import { UTP } from '../../plugins/utp/dialect.js';

export const DIALECTS = [
  ['utp', UTP],
  ['kcp', KCP],
];

export interface Conditions {
  seed?: number;
  /** One-way milliseconds, and the most that a packet may take longer. */
  delay?: number;
  jitter?: number;
  loss?: number;
  duplication?: number;
  /** Bytes a millisecond through the bottleneck, and the milliseconds of queue that it holds. */
  rate?: number;
  buffer?: number;
  packetSize?: number;
}

/** Bytes that depend on their position. */
export function pattern(size: number, salt = 0): Buffer {
  const bytes = Buffer.alloc(size);
  for (let index = 0; index < size; index++) bytes[index] = index + (index >> 8) * 7 + (index >> 16) + salt;
  return bytes;
}

class End {
  connection;
  /** While set, it reads nothing. */
  paused = false;
  readonly chunks: Uint8Array[] = [];
  received = 0;
  /** What it has put on the path, and when the bottleneck will have passed it all. */
  sent = 0;
  dropped = 0;
  largest = 0;
  busyUntil = 0;

  get bytes() {
    return Buffer.concat(this.chunks);
  }
}

export class Path {
  now = 0;
  readonly dialer = new End();
  readonly listener = new End();
  /** The milliseconds that each of the dialer's packets queued for. */
  readonly waits: number[] = [];
  readonly conditions: Required<Conditions>;
  onAccept = (_connection) => {};

  private readonly packets: { at: number; to: End; bytes: Uint8Array }[] = [];
  private challenge;
  private state: number;
  private readonly nonce: number;

  constructor(
    private readonly dialect,
    conditions: Conditions = {},
    [dialerNonce, listenerNonce] = [0x1234_5678, 0x9abc_def0],
  ) {
    const perfect = { seed: 1, delay: 10, jitter: 0, loss: 0, duplication: 0, rate: Infinity, buffer: Infinity };
    this.conditions = { ...perfect, packetSize: 1232, ...conditions };
    this.state = this.conditions.seed;
    this.nonce = listenerNonce;
    this.dialer.connection = dialect.dial(dialerNonce, this.conditions.packetSize, 0).connection;
  }

  /** Runs until `done`, or for `time` milliseconds. Returns whether it was done. */
  run(time: number, done = () => false): boolean {
    const until = this.now + time;
    const ends = [this.dialer, this.listener];
    for (;;) {
      for (const end of ends) this.serve(end);
      if (done()) return true;
      if (this.now >= until) return false;
      // As on a real clock, no timer is shorter than a millisecond.
      const wakes = ends.map(({ connection }) => Math.max(connection?.deadline ?? Infinity, this.now + 1));
      this.now = Math.min(until, this.packets[0]?.at ?? Infinity, ...wakes);
      while (this.packets[0]?.at <= this.now) this.deliver(this.packets.shift());
    }
  }

  /** Has the dialer send `size` bytes, and returns the milliseconds until the listener had them. */
  transfer(size: number): number {
    const [start, goal] = [this.now, this.listener.received + size];
    this.dialer.connection.write(new Uint8Array(size));
    if (!this.run(3_600_000, () => this.listener.received === goal)) throw new Error('The transfer stalled.');
    return this.now - start;
  }

  private serve(end: End) {
    const { connection } = end;
    if (!connection) return;
    while (!end.paused) {
      const chunk = connection.read();
      if (!chunk) break;
      end.chunks.push(chunk);
      end.received += chunk.length;
    }
    for (const bytes of connection.flush(this.now)) this.send(end, bytes);
  }

  /** It does what a port does for one connection. */
  private deliver({ to, bytes }) {
    const { dialect, now } = this;
    const packet = dialect.parse(bytes);
    if (!to.connection) {
      to.connection = this.challenge?.accept(packet, now);
      if (to.connection) this.onAccept(to.connection);
    }
    if (to.connection && to.connection.state !== 'closed') return to.connection.receive(packet, now);
    const challenge = !to.connection && dialect.challenge(packet, this.nonce, this.conditions.packetSize, now);
    if (challenge) this.challenge = challenge;
    const answer = challenge ? challenge.datagram : dialect.refuse(packet);
    if (answer) this.send(to, answer);
  }

  private send(from: End, bytes: Uint8Array) {
    const { delay, jitter, loss, duplication, rate, buffer } = this.conditions;
    from.sent += bytes.length;
    from.largest = Math.max(from.largest, bytes.length);
    const wait = Math.max(0, from.busyUntil - this.now);
    if (wait > buffer || this.random() < loss) {
      from.dropped += bytes.length;
      return;
    }
    if (from === this.dialer) this.waits.push(wait);
    from.busyUntil = this.now + wait + bytes.length / rate;
    const to = from === this.dialer ? this.listener : this.dialer;
    for (let copies = this.random() < duplication ? 2 : 1; copies > 0; copies--) {
      const at = from.busyUntil + delay + jitter * this.random();
      this.packets.splice(this.packets.findLastIndex((packet) => packet.at <= at) + 1, 0, { at, to, bytes });
    }
  }

  private random(): number {
    this.state = (Math.imul(this.state, 1_664_525) + 1_013_904_223) >>> 0;
    return (Math.imul(this.state ^ (this.state >>> 15), 0x2c1b_3c6d) >>> 0) / 2 ** 32;
  }
}
