import { Clock, type Emitter, inject, LocalNode, Logger, type Peer, type Store, type Timer } from '../../src/core.js';
import { type Ban, BanList, type UnbanCause } from './ban-list.js';
import type { ValidationEvents } from './events.js';
import type { ValidationOptions } from './options.js';
import { SavedBans } from './saved-bans.js';
import { ipOf, strictTargetOf, type Target } from './target.js';

/** Looking for bans that have run out costs a pass over all, so it happens no more often than this. */
const EXPIRY_STEP = 1000;
const BANNED = { code: 'BANNED', message: 'One end has banned the id or the IP of the other.' };

/** What a ban keeper needs of its plugin. */
export interface BanOwner {
  readonly store: Store;
  /** There is none until somebody listens. */
  emitter(): Emitter<ValidationEvents> | undefined;
  onSaveFailure(thrown: unknown): void;
}

/** Puts bans into effect: it saves them, ends the links that they cover, and tells of them. Made by `Validation`. */
export class BanKeeper {
  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly log = inject(Logger);
  private readonly list: BanList;
  private readonly saved: SavedBans;
  private readonly exempt: ReadonlySet<string> | undefined;
  /** Runs only while a ban can run out and `unban` has a listener. Otherwise a ban just stops counting. */
  private expiry: { readonly at: number; readonly timer: Timer } | undefined;

  constructor(
    private readonly options: ValidationOptions,
    private readonly owner: BanOwner,
  ) {
    this.list = new BanList(options.maxBans ?? 10_000, (ban, cause) => this.ended(ban, cause));
    this.saved = new SavedBans(owner.store, owner.onSaveFailure);
    this.exempt = options.exempt && new Set(options.exempt.map((each) => strictTargetOf(each).target));
  }

  get isEmpty(): boolean {
    return this.list.isEmpty;
  }

  /** The ban in force on `target`. */
  find(target: string): Ban | undefined {
    const ban = this.list.get(target);
    return ban && ban.until > this.clock.wall() ? ban : undefined;
  }

  all(): Ban[] {
    this.list.expire(this.clock.wall());
    return this.list.all();
  }

  isExempt(target: string): boolean {
    return this.exempt?.has(target) ?? false;
  }

  /** A ban of the application's own. */
  ban(target: Target, reason: string, duration: number | undefined): Ban {
    this.list.checkRoom(target.target, this.clock.wall());
    return this.impose(target, reason, undefined, duration);
  }

  /** Bans an id for its score, and the IP of its link if it has one. */
  banOffender(id: string, peer: Peer | undefined, reason: string): void {
    const ip = peer && this.options.banIps !== false ? ipOf(peer) : undefined;
    this.impose({ kind: 'id', target: id }, reason, id);
    if (ip !== undefined && !this.isExempt(ip) && !this.find(ip)) this.impose({ kind: 'ip', target: ip }, reason, id);
    // One that is still being admitted is not in `node.peers`.
    if (peer) this.clock.defer(() => this.expelIfBanned(peer));
  }

  lift(target: string): boolean {
    const lifted = this.all().filter((ban) => ban.target === target || ban.offender === target);
    for (const ban of lifted) this.list.end(ban.target, 'lifted');
    return lifted.length > 0;
  }

  covers(peer: Peer): boolean {
    if (this.isEmpty) return false;
    if (this.find(peer.id)) return true;
    const ip = ipOf(peer);
    const ban = ip === undefined ? undefined : this.find(ip);
    return ban !== undefined && (ban.offender === undefined || !this.isExempt(peer.id));
  }

  expelIfBanned(peer: Peer): void {
    if (this.covers(peer)) peer.abort(BANNED);
  }

  async load(): Promise<void> {
    const { bans, unreadable } = await this.saved.load();
    if (unreadable.length > 0) this.log.warn({ keys: unreadable.slice(0, 10) }, 'Some saved bans cannot be read');
    for (const ban of bans) {
      // A plugin's constructor may have made a newer one.
      if (this.list.get(ban.target)) continue;
      if (this.isExcused(ban)) this.saved.set(ban.target, undefined);
      else this.list.add(ban);
    }
    this.watchExpiry(this.list.expire(this.clock.wall()));
  }

  flush(): Promise<void> {
    return this.saved.flush();
  }

  /** Sees to it that the bans are looked through at the wall time `at` or soon after, if anyone is to hear of it. */
  watchExpiry(at: number = this.clock.wall()): void {
    const wanted = !this.isEmpty && this.owner.emitter()?.has('unban');
    if (wanted && at >= (this.expiry?.at ?? Number.POSITIVE_INFINITY)) return;
    this.expiry?.timer.cancel();
    this.expiry = undefined;
    if (!wanted) return;
    const timer = this.clock.after(Math.max(EXPIRY_STEP, at - this.clock.wall()), () => {
      this.expiry = undefined;
      this.watchExpiry(this.list.expire(this.clock.wall()));
    });
    this.expiry = { at, timer };
  }

  /** Whether it is an automatic ban that today's options would not have made. */
  private isExcused({ kind, target, offender }: Ban): boolean {
    if (offender === undefined) return false;
    return this.isExempt(target) || this.isExempt(offender) || (kind === 'ip' && this.options.banIps === false);
  }

  private impose({ kind, target }: Target, reason: string, offender: string | undefined, duration?: number): Ban {
    const until = this.clock.wall() + (duration ?? this.options.banDuration ?? 3_600_000);
    const ban = Object.freeze({ kind, target, until, reason, offender });
    this.saved.set(target, ban);
    this.list.add(ban);
    this.watchExpiry(until);
    this.log.info({ [kind]: target, until }, `Banned: ${reason}`);
    // Links end after this tick, so that the caller, which is often a hook or a handler, finishes on a live one.
    this.clock.defer(() => {
      const peers = kind === 'ip' ? [...this.node.peers.values()] : [this.node.peers.get(target)];
      for (const peer of peers) if (peer) this.expelIfBanned(peer);
    });
    this.owner.emitter()?.emit('ban', ban);
    return ban;
  }

  private ended(ban: Ban, cause: UnbanCause): void {
    this.saved.set(ban.target, undefined);
    if (this.isEmpty) this.watchExpiry();
    this.owner.emitter()?.emit('unban', ban, cause);
  }
}
