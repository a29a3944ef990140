import type { Clock, LocalNode, Logger, Peer, Random, Timer } from '../../src/core.js';
import { CandidateMix, type Turn } from './candidate-mix.js';
import { DialHistory } from './dial-history.js';
import { type Dials, type HeldPeer, STABLE_LINK } from './dials.js';
import { keyOf, type Target } from './targets.js';

/** A failed dial keeps its place this long, which bounds the rate of dials that fail at once. */
const FAILURE_PAUSE = 1000;

/** What the scheduler needs of its plugin. */
export interface SchedulerContext {
  readonly node: LocalNode;
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Logger;
  readonly dials: Dials;
  /** How many peers to keep. */
  target(): number;
  /** Whether a node is of the kind that this scheduler looks for. */
  isOfKind(id: string): boolean;
  /** The ids of the static peers that are connected. */
  staticIds(): string[];
  isStatic(id: string): boolean;
}

interface Choice extends HeldPeer {
  readonly target: Target;
  readonly since: number;
}

/** Dials candidates while the node has too few peers. It acts on events, and has no timer while it has enough. */
export class DialScheduler {
  readonly mix: CandidateMix;
  readonly history: DialHistory;
  /** The peers that this node picked and holds, by id, oldest first. */
  readonly chosen = new Map<string, Choice>();
  /** The peers that anyone holds, at either end: those of its kind, and whichever it picked. */
  private readonly held = new Set<Peer>();
  private readonly dialing = new Set<string>();
  /** Dials that have failed since the last that did not. */
  private failures = 0;
  private started = false;
  private awake = false;
  private timer: Timer | undefined;

  constructor(private readonly context: SchedulerContext) {
    const { clock, random, log } = context;
    const isEligible = (target: Target): boolean => this.isEligible(target);
    this.mix = new CandidateMix({ clock, random, log, isEligible, wanted: () => this.wanted, wake: () => this.wake() });
    this.history = new DialHistory(random);
  }

  /** Half of the target must be this node's own picks, or whoever dials it first would decide what it hears. */
  get wanted(): number {
    const target = this.context.target();
    return Math.max(0, target - this.held.size, Math.ceil(target / 2) - this.own);
  }

  start(): void {
    this.started = true;
    this.wake();
  }

  /** Looks again at the end of this tick, once for any number of calls. */
  wake(): void {
    if (this.awake || !this.started) return;
    this.awake = true;
    this.context.clock.defer(() => {
      this.awake = false;
      this.fill();
    });
  }

  /** A peer has come, or begun or ceased to be held. */
  review(peer: Peer): void {
    const counts = this.context.isOfKind(peer.id) || this.chosen.has(peer.id);
    if (counts && peer.held && peer.connected) this.held.add(peer);
    else if (this.held.delete(peer)) this.wake();
  }

  left(peer: Peer): void {
    this.review(peer);
    const choice = this.chosen.get(peer.id);
    if (choice?.peer !== peer) return;
    const now = this.context.clock.now();
    this.chosen.delete(peer.id);
    if (now - choice.since >= STABLE_LINK) this.history.forget(choice.target);
    this.history.postpone(choice.target, now);
    this.wake();
  }

  /** Keeps a connected peer, in place of the oldest pick if there are enough. */
  keep(peer: Peer): void {
    if (!peer.connected || this.isKept(peer.id)) return;
    this.choose({ peer, release: peer.hold() }, { id: peer.id, addresses: [] });
    const [oldest] = this.chosen.values();
    if (!oldest || this.chosen.size <= this.context.target()) return;
    this.chosen.delete(oldest.peer.id);
    oldest.release();
  }

  /** A pick may since have been made static too. */
  private get own(): number {
    return new Set([...this.chosen.keys(), ...this.context.staticIds().filter(this.context.isOfKind)]).size;
  }

  private fill(): void {
    const { node, clock, dials } = this.context;
    this.timer?.cancel();
    this.timer = undefined;
    const { wanted } = this;
    if (wanted === 0 || node.signal.aborted) return;
    // Where many candidates are dead, trying only as many as are wanted would take a timeout for each.
    while (this.dialing.size < Math.min(wanted + this.failures, dials.limit)) {
      const turn = this.mix.take();
      if (!turn) {
        const delay = this.mix.nextFindAt - clock.now();
        if (delay < Number.POSITIVE_INFINITY) this.timer = clock.after(Math.max(1, delay), () => this.fill());
        return;
      }
      this.dial(turn);
    }
  }

  /** Never rejects. */
  private async dial({ target, succeeded }: Turn): Promise<void> {
    const { clock, dials, log } = this.context;
    const key = keyOf(target);
    const done = (): void => {
      this.dialing.delete(key);
      this.wake();
    };
    this.dialing.add(key);
    try {
      if (this.accept(await dials.connect(target), target)) succeeded();
      this.failures = 0;
      done();
    } catch (error) {
      log.debug({ err: error }, 'A candidate did not answer.');
      this.history.postpone(target, clock.now());
      this.failures++;
      clock.after(FAILURE_PAUSE, done);
      this.wake();
    }
  }

  private accept(link: HeldPeer, target: Target): boolean {
    const { peer } = link;
    if (this.own < this.context.target() && peer.connected && !this.isKept(peer.id)) {
      this.choose(link, target);
      return true;
    }
    // An address with no id may lead to a peer that is kept already, and would be dialed again and again.
    this.history.postpone(target, this.context.clock.now());
    link.release();
    return false;
  }

  private choose(link: HeldPeer, target: Target): void {
    this.chosen.set(link.peer.id, { ...link, target, since: this.context.clock.now() });
    this.review(link.peer);
  }

  private isEligible(target: Target): boolean {
    const { node, clock, dials } = this.context;
    const { id } = target;
    if (this.dialing.has(keyOf(target))) return false;
    if (id !== undefined && (id === node.id || this.isKept(id))) return false;
    return dials.connected(target) !== undefined || this.history.allows(target, clock.now());
  }

  private isKept(id: string): boolean {
    return this.chosen.has(id) || this.context.isStatic(id);
  }
}
