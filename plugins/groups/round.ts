import { type Clock, PeerbusError, type Timer } from '../../src/core.js';
import { abortError } from '../primitives/index.js';

/** One request's result: a reply, or silence. It rejects if the member has answered with a failure. */
export type Outcome<R> = { readonly reply: R } | undefined;

/** What a round is to do. It knows members by index, and nothing of the network. */
export interface RoundPlan<R> {
  readonly members: readonly number[];
  readonly quorum: number;
  readonly timeout: number;
  /** Milliseconds until a silent member is asked again. Each later pause is twice as long. */
  readonly resendDelay: number;
  readonly signal: AbortSignal | undefined;
  /** Gives `undefined` if the member cannot be reached now. `timeout` is what is left of the round's. */
  ask(member: number, timeout: number, signal: AbortSignal): Promise<Outcome<R>> | undefined;
  /** How an error names a member. */
  name(member: number): string;
}

/** A round that ended without its quorum. Its code is `TIMEOUT`, or `NO_QUORUM` if too many members failed. */
export class RoundError<R = unknown> extends PeerbusError {
  constructor(
    code: string,
    message: string,
    /** The replies that came, by index. */
    readonly replies: ReadonlyMap<number, R>,
    /** Those whose handlers failed, by index. */
    readonly failures: ReadonlyMap<number, PeerbusError>,
    /** The indexes of those who stayed silent. */
    readonly missing: readonly number[],
  ) {
    super(code, message);
  }
}

/** A member that has not answered yet. */
interface Silent {
  /** Ends its requests. Earlier ones stay open beside a resend, so that a slow handler still counts. */
  readonly requests: AbortController;
  pause: number;
  timer: Timer | undefined;
}

/** Asks each member until a quorum has replied. */
export class Round<R> {
  readonly result: Promise<Map<number, R>>;
  private readonly silent = new Map<number, Silent>();
  private readonly replies = new Map<number, R>();
  private readonly failures = new Map<number, PeerbusError>();
  private readonly deadline: number;
  private readonly timer: Timer | undefined;
  private settle: ((error?: PeerbusError) => void) | undefined;

  constructor(
    private readonly plan: RoundPlan<R>,
    private readonly clock: Clock,
  ) {
    const { members, timeout, resendDelay, signal } = plan;
    this.result = new Promise((resolve, reject) => {
      this.settle = (error) => (error ? reject(error) : resolve(new Map([...this.replies].sort(([a], [b]) => a - b))));
    });
    this.deadline = clock.now() + timeout;
    const expire = (): void => this.end(this.failure('TIMEOUT', `After ${timeout} ms, the round has`));
    if (Number.isFinite(timeout)) this.timer = clock.after(timeout, expire);
    signal?.addEventListener('abort', this.abort);
    for (const member of members)
      this.silent.set(member, { requests: new AbortController(), pause: resendDelay, timer: undefined });
    for (const member of members) this.ask(member);
    this.review();
  }

  /** Asks a member now, unless it has answered. Call it when one comes alive. */
  ask(member: number): void {
    const silent = this.silent.get(member);
    if (!silent || !this.settle) return;
    silent.timer?.cancel();
    const asking = this.plan.ask(member, Math.max(1, this.deadline - this.clock.now()), silent.requests.signal);
    if (!asking) return;
    silent.timer = this.clock.after(silent.pause, () => {
      silent.pause *= 2;
      this.ask(member);
    });
    asking.then(
      (outcome) => outcome && this.answered(member, () => this.replies.set(member, outcome.reply)),
      (error: PeerbusError) => this.answered(member, () => this.failures.set(member, error)),
    );
  }

  /** After a success, requests that are under way run on, so that slower members still get their message. */
  end(error?: PeerbusError): void {
    this.timer?.cancel();
    this.plan.signal?.removeEventListener('abort', this.abort);
    for (const { timer, requests } of this.silent.values()) {
      timer?.cancel();
      if (error) requests.abort();
    }
    this.settle?.(error);
    this.settle = undefined;
  }

  private readonly abort = (): void => this.end(abortError(this.plan.signal, 'The wait'));

  private answered(member: number, record: () => void): void {
    const silent = this.silent.get(member);
    if (!silent || !this.settle) return;
    this.silent.delete(member);
    silent.timer?.cancel();
    silent.requests.abort();
    record();
    this.review();
  }

  private review(): void {
    const { quorum } = this.plan;
    if (this.replies.size >= quorum) this.end();
    else if (this.replies.size + this.silent.size < quorum) this.end(this.failure('NO_QUORUM', 'The round ends with'));
  }

  private failure(code: string, opening: string): RoundError<R> {
    const { replies, failures, plan } = this;
    const missing = [...this.silent.keys()];
    const parts = [`${opening} ${replies.size} of the ${plan.quorum} replies that it needs`];
    if (missing.length > 0) parts.push(`Missing: ${missing.map(plan.name).join(', ')}`);
    if (failures.size > 0) parts.push(`Failed: ${[...failures.keys()].map(plan.name).join(', ')}`);
    return new RoundError(code, `${parts.join('. ')}.`, replies, failures, missing);
  }
}
