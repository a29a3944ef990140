import { formatAddress, sourceOf } from '../../src/core.js';

const WINDOW = 1000;
/** Packets taken in a second from one IPv4 address or IPv6 /64. Loopback is exempt. */
const PER_SOURCE = 50;

/** What a packet is counted as. A reply is one to a request that waits, so this node bounds their senders itself. */
export type Traffic = 'stranger' | 'proven' | 'reply';

/** Bounds the signatures that others can make this node check. Strangers cannot use up the share of proven hosts. */
export class Allowance {
  private readonly bySource = new Map<string, number>();
  private totals = { stranger: 0, proven: 0, reply: 0 };
  private endsAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly requestRate: number) {}

  take(host: string, traffic: Traffic, now: number): boolean {
    if (now >= this.endsAt) {
      this.endsAt = now + WINDOW;
      this.bySource.clear();
      this.totals = { stranger: 0, proven: 0, reply: 0 };
    }
    if (traffic !== 'reply' && this.totals[traffic] >= this.requestRate) return false;
    const source = sourceOf(formatAddress({ scheme: 'udp', id: undefined, host, port: 0, path: '' }));
    if (source !== undefined) {
      // Requests, which anyone can forge, do not count against the replies from their source.
      const key = `${source} ${traffic === 'reply'}`;
      const count = this.bySource.get(key) ?? 0;
      if (count >= PER_SOURCE) return false;
      this.bySource.set(key, count + 1);
    }
    this.totals[traffic]++;
    return true;
  }
}
