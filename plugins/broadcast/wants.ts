import type { MessageId } from './message-id.js';

/** Announced messages that one source may have outstanding. */
const MAX_CLAIMS = 16_384;
/** Past this many over all sources, each may have only `FEW_CLAIMS`. */
const MAX_TOTAL_CLAIMS = 65_536;
const FEW_CLAIMS = 256;
/** What one source is asked for at a time. */
const WINDOW = 512;
const WINDOW_BYTES = 4 * 2 ** 20;
/** How long a source has to answer, beyond the time for the bytes, before others are asked too. */
const ANSWER_TIME = 1000;
/** How long after that it is given up on. */
const GRACE = 10_000;
/** A claim that was never asked for lasts this long after it is due. */
const CLAIM_LIFE = 30_000;
/** Bytes a millisecond that a slow link is taken to carry. */
const SLOW_LINK = 256;
const NEVER = Number.NEGATIVE_INFINITY;

/** The milliseconds to allow for moving `size` bytes. */
export function transferTime(size: number): number {
  return size / SLOW_LINK;
}

/** What one source has outstanding. */
interface Account {
  claims: number;
  asked: number;
  askedBytes: number;
  /** Whether a claim waits for room in its window. */
  blocked: boolean;
  answeredAt: number;
}

/** One source's word that it has a message. */
interface Claim<Source> {
  readonly source: Source;
  readonly account: Account;
  readonly size: number;
  /** The buckets that this node answers for if it has to pull the message. */
  height: number;
  due: number;
  askedAt: number | undefined;
  /** When it is given up on. */
  deadline: number;
}

interface Want<Source> {
  claims: Claim<Source>[];
  /** When the latest sources were asked, while any of them may still answer. */
  askedAt: number;
  /** The least size that anyone claims, so that a liar's does not set the wait. */
  size: number;
  /** How many are asked next. It doubles, so that many liars cost few rounds. */
  fanOut: number;
}

/** What a review found. */
export interface Review<Source> {
  /** The sources that were asked and have answered nothing since, with how many messages they owe. */
  readonly silent: Map<Source, number>;
  /** When to review again: `Infinity` if nothing is wanted. */
  readonly next: number;
}

/**
 * The messages that were announced and have not come, and whom to ask when. No source can delay another: each claim
 * has its own time, and only the message itself, proven, ends a want.
 */
export class Wants<Source> {
  private readonly wants = new Map<MessageId, Want<Source>>();
  private readonly accounts = new Map<Source, Account>();
  private claims = 0;
  /** Set when a source that had a full window has room again, so that a review would ask it for more. */
  unblocked = false;

  /** @param ask Requests the message from the source. */
  constructor(private readonly ask: (source: Source, id: MessageId) => void) {}

  get isEmpty(): boolean {
    return this.wants.size === 0;
  }

  /** Notes that `source` may be asked from `due` on. Returns false if it has too much outstanding. */
  add(id: MessageId, source: Source, size: number, height: number, due: number): boolean {
    const want = this.wants.get(id) ?? { claims: [], askedAt: NEVER, size, fanOut: 1 };
    const earlier = want.claims.find((claim) => claim.source === source);
    if (earlier) {
      if (due < earlier.due) Object.assign(earlier, { due, height });
      return true;
    }
    const account = this.accounts.get(source) ?? newAccount();
    if (account.claims >= (this.claims < MAX_TOTAL_CLAIMS ? MAX_CLAIMS : FEW_CLAIMS)) return false;
    this.accounts.set(source, account);
    this.wants.set(id, want);
    want.size = Math.min(want.size, size);
    want.claims.push({ source, account, size, height, due, askedAt: undefined, deadline: due + CLAIM_LIFE });
    account.claims++;
    this.claims++;
    return true;
  }

  /** Asks for one message, if that is due. */
  pursue(id: MessageId, now: number): void {
    const want = this.wants.get(id);
    if (want) this.askIfDue(id, want, now);
  }

  /** The message has come from `source`. Says whether that was asked for, and the height that has fallen due. */
  fulfil(id: MessageId, source: Source, now: number): { pulled: boolean; height: number } {
    const outcome = { pulled: false, height: 0 };
    const account = this.accounts.get(source);
    // Any message counts as an answer, since the ones that were asked for may be queued behind it.
    if (account) account.answeredAt = now;
    for (const claim of this.wants.get(id)?.claims ?? []) {
      if (claim.due <= now) outcome.height = Math.max(outcome.height, claim.height);
      if (claim.source === source && claim.askedAt !== undefined) outcome.pulled = true;
      this.release(claim);
    }
    this.wants.delete(id);
    return outcome;
  }

  /** `source` no longer has the message, or what it sent was not taken. The other sources stand. */
  dismiss(id: MessageId, source: Source, now: number): void {
    const want = this.wants.get(id);
    const own = want?.claims.find((claim) => claim.source === source);
    if (!want || !own) return;
    own.account.answeredAt = now;
    this.prune(id, want, (claim) => claim === own);
  }

  /** Drops all that a source has claimed. */
  forget(source: Source): void {
    if (!this.accounts.has(source)) return;
    for (const [id, want] of this.wants) this.prune(id, want, (claim) => claim.source === source);
  }

  /** Asks for all that is due, and gives up on the claims that have run out. */
  review(now: number): Review<Source> {
    const silent = new Map<Source, number>();
    const hasRunOut = ({ source, account, askedAt, deadline }: Claim<Source>): boolean => {
      if (deadline > now) return false;
      if (askedAt !== undefined && account.answeredAt < askedAt) silent.set(source, (silent.get(source) ?? 0) + 1);
      return true;
    };
    for (const [id, want] of this.wants) this.prune(id, want, hasRunOut);
    for (const source of silent.keys()) this.forget(source);

    let next = Number.POSITIVE_INFINITY;
    for (const [id, want] of this.wants) {
      this.askIfDue(id, want, now);
      for (const { askedAt, due, deadline } of want.claims) {
        next = Math.min(next, askedAt === undefined ? Math.max(due, patientUntil(want)) : deadline);
      }
    }
    this.unblocked = false;
    return { silent, next };
  }

  private askIfDue(id: MessageId, want: Want<Source>, now: number): void {
    if (now < patientUntil(want)) return;
    let left = want.fanOut;
    for (const claim of want.claims) {
      const { account } = claim;
      if (left === 0 || claim.askedAt !== undefined || claim.due > now) continue;
      if (account.asked >= WINDOW || account.askedBytes >= WINDOW_BYTES) {
        account.blocked = true;
        continue;
      }
      account.asked++;
      account.askedBytes += claim.size;
      claim.askedAt = now;
      claim.deadline = now + ANSWER_TIME + transferTime(account.askedBytes) + GRACE;
      left--;
      this.ask(claim.source, id);
    }
    if (left === want.fanOut) return;
    want.askedAt = now;
    want.fanOut *= 2;
  }

  private prune(id: MessageId, want: Want<Source>, goes: (claim: Claim<Source>) => boolean): void {
    const going = want.claims.filter(goes);
    if (going.length === 0) return;
    for (const claim of going) this.release(claim);
    want.claims = want.claims.filter((claim) => !going.includes(claim));
    if (want.claims.length === 0) this.wants.delete(id);
    else if (want.claims.every(({ askedAt }) => askedAt === undefined)) want.askedAt = NEVER;
  }

  private release({ source, account, askedAt, size }: Claim<Source>): void {
    this.claims--;
    if (--account.claims === 0) this.accounts.delete(source);
    if (askedAt === undefined) return;
    account.asked--;
    account.askedBytes -= size;
    if (!account.blocked || account.asked > WINDOW / 2 || account.askedBytes > WINDOW_BYTES / 2) return;
    account.blocked = false;
    this.unblocked = true;
  }
}

function newAccount(): Account {
  return { claims: 0, asked: 0, askedBytes: 0, blocked: false, answeredAt: NEVER };
}

/** Nobody more is asked before this. */
function patientUntil({ askedAt, size }: Want<unknown>): number {
  return askedAt + ANSWER_TIME + transferTime(size);
}
