import { PeerbusError, systemServices, type Timer } from '../../src/core.js';
import type { TextChannel } from './channel.js';
import type { Grant } from './tokens.js';

/** The wall clock can jump, so it is looked at this often, rather than waited for. */
const INTERVAL = 1000;
const EXPIRED = 'its token has expired';

/** Something that stays open on the strength of a token. */
interface Lease {
  /** In milliseconds since 1970. */
  expires: number;
  isOver(): boolean;
  cut(): void;
}

/** Ends responses and WebSockets when their tokens expire. */
export class Leases {
  private readonly clock = systemServices().clock;
  private readonly open = new Set<Lease>();
  private timer: Timer | undefined;
  private isClosed = false;

  constructor(private readonly verify: (token: string) => Promise<Grant>) {}

  add(lease: Lease): void {
    if (this.isClosed) return;
    this.open.add(lease);
    this.timer ??= this.clock.after(INTERVAL, () => this.sweep());
  }

  /** A channel that ends with its token, at once and whether or not the other end answers the close. */
  channel(inner: TextChannel, { expires, namespaces }: Grant): TextChannel {
    let isOver = false;
    let tellEnd: ((reason?: string) => void) | undefined;
    const end = (reason?: string): void => {
      if (isOver) return;
      isOver = true;
      tellEnd?.(reason);
    };
    const cut = (): void => {
      inner.close(EXPIRED);
      end(EXPIRED);
    };
    const lease = { expires, isOver: () => isOver, cut };
    this.add(lease);
    return {
      send: (text) => inner.send(text),
      get buffered() {
        return inner.buffered ?? 0;
      },
      close: (reason) => inner.close(reason),
      listen(onText, onEnd) {
        tellEnd = onEnd;
        inner.listen((text) => void (isOver || onText(text)), end);
      },
      renew: async (token) => {
        const next = await this.verify(token);
        if (!covers(next.namespaces, namespaces)) {
          throw new PeerbusError('FORBIDDEN', 'The token lacks a namespace of the one that opened this connection.');
        }
        lease.expires = Math.max(lease.expires, next.expires);
      },
    };
  }

  close(): void {
    this.isClosed = true;
    this.timer?.cancel();
    this.open.clear();
  }

  private sweep(): void {
    const now = this.clock.wall();
    const ended = [...this.open].filter((lease) => lease.isOver() || now >= lease.expires);
    for (const lease of ended) this.open.delete(lease);
    this.timer = this.open.size > 0 ? this.clock.after(INTERVAL, () => this.sweep()) : undefined;
    for (const lease of ended) if (!lease.isOver()) lease.cut();
  }
}

function covers(given: Grant['namespaces'], needed: Grant['namespaces']): boolean {
  return given === undefined || (needed?.every((namespace) => given.includes(namespace)) ?? false);
}
