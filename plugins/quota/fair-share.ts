import { type Clock, type Pacer, type Timer, TokenBucket } from '../../src/core.js';

/** How often those who wait are served, in milliseconds. */
const TICK = 20;
/** What was left unused can be made up for this many seconds, so that a late timer costs nothing. */
const BURST = 0.1;
/** A turn is worth this many bytes if the rate allows, so that headers stay a small part of it. */
const QUANTUM = 1024;
/** What some leave of their shares is offered to the others this many times a tick. */
const ROUNDS = 4;

type Time = Pick<Clock, 'now' | 'after'>;

function bucketOf(clock: Time, rate: number): TokenBucket {
  return new TokenBucket(clock, { burst: Math.max(QUANTUM, rate * BURST), perSecond: rate });
}

/** One direction's rate for the whole node. Peers that want more than it has get equal parts. */
export class FairShare {
  private readonly total: TokenBucket;
  /** In the order of their turns. */
  private readonly waiting = new Map<TokenBucket, () => void>();
  /** Whether anyone waits for the node's rate, so that nobody may take from it out of turn. */
  private contended = false;
  private turn: { readonly own: TokenBucket; left: number } | undefined;
  private timer: Timer | undefined;

  /** Both rates are bytes a second, and may be `Infinity`. */
  constructor(
    private readonly clock: Time,
    rate: number,
    private readonly ratePerPeer: number,
  ) {
    this.total = bucketOf(clock, rate);
  }

  /** One peer's pacer. */
  join(): Pacer {
    const own = bucketOf(this.clock, this.ratePerPeer);
    return {
      allowance: () => this.allowance(own),
      spend: (bytes) => {
        own.take(bytes);
        this.total.take(bytes);
        if (this.turn?.own === own) this.turn.left -= bytes;
      },
      wait: (wake) => {
        this.waiting.set(own, wake);
        this.contended ||= isReady(own) && this.total.level < QUANTUM;
        this.timer ??= this.clock.after(TICK, () => this.tick());
      },
    };
  }

  private allowance(own: TokenBucket): number {
    const inTurn = this.turn?.own === own ? this.turn.left : undefined;
    if (inTurn === undefined && (this.contended || this.waiting.has(own))) return 0;
    const allowed = Math.floor(Math.min(own.level, inTurn ?? this.total.level));
    // Less would be a trickle of tiny frames, each as long as the last took to make.
    return allowed < 1 || (inTurn === undefined && allowed < QUANTUM / 4) ? 0 : allowed;
  }

  private tick(): void {
    try {
      for (let round = 0; round < ROUNDS; round++) this.serve();
    } finally {
      this.turn = undefined;
      this.contended = [...this.waiting.keys()].some(isReady) && this.total.level < QUANTUM;
      this.timer = this.waiting.size > 0 ? this.clock.after(TICK, () => this.tick()) : undefined;
    }
  }

  /** Whoever is served goes to the back, and whoever is not stays in front. */
  private serve(): void {
    const ready = [...this.waiting].filter(([own]) => isReady(own));
    // However many wait, each has a turn about once a second.
    const least = Math.ceil(Math.min(QUANTUM, this.total.rate.perSecond / ready.length));
    const share = Math.max(least, this.total.level / ready.length);
    for (const [own, wake] of ready) {
      if (this.total.level <= 0) return;
      this.waiting.delete(own);
      this.turn = { own, left: share };
      wake();
    }
  }
}

/** Whether a peer's own cap leaves enough for a turn. */
function isReady(own: TokenBucket): boolean {
  return own.level >= QUANTUM / 2;
}
