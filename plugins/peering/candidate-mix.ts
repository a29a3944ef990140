import type { Clock, Logger, Random } from '../../src/core.js';
import { Backoff, hasCode } from '../primitives/index.js';
import { entryKey } from './dial-history.js';
import { parseEntry, type Target } from './targets.js';

/** Candidates that wait in one source's queue. Past it the oldest is dropped. */
const QUEUE_SIZE = 64;
/** Further addresses of one candidate are ignored. */
const MAX_ADDRESSES = 8;
const FIRST_PAUSE = 1000;
const MAX_PAUSE = 30_000;

/** A node that could be dialed, as `node.connect` takes it: an address, a list of one node's addresses, or an id. */
export type Candidate = string | readonly string[];

/** Supplies candidates on demand, best first. Only the first 64 are read. */
export type FindCandidates = () => Iterable<Candidate> | Promise<Iterable<Candidate>>;

/** One plugin's supply of candidates. */
export interface CandidateSource {
  /** How many more peers of this source's kind the scheduler is looking for. */
  readonly wanted: number;
  /** Queues a candidate. Returns `false` for one that is malformed, kept already, or waiting out a failure. */
  offer(candidate: Candidate): boolean;
  /** Drops what is queued, and takes no more. */
  remove(): void;
}

/** What the mix needs of its scheduler. */
export interface MixContext {
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Logger;
  /** Whether a dial to it would be of use now. */
  isEligible(target: Target): boolean;
  wanted(): number;
  /** There may be something new to take. */
  wake(): void;
}

/** A candidate whose turn has come. */
export interface Turn {
  readonly target: Target;
  /** Tells its source that it gave a link, which earns that source another `find` without a pause. */
  succeeded(): void;
}

/** Takes candidates from the sources in turn, so that one which offers many cannot crowd out the others. */
export class CandidateMix {
  /** The one whose turn is next comes first. */
  private readonly sources = new Set<Source>();

  constructor(private readonly context: MixContext) {}

  get queued(): number {
    return [...this.sources].reduce((sum, { queue }) => sum + queue.size, 0);
  }

  /** When a source may next be asked to find more; `Infinity` if none can be. */
  get nextFindAt(): number {
    return Math.min(...[...this.sources].map((source) => source.nextFindAt));
  }

  add(name: string, find: FindCandidates | undefined): CandidateSource {
    const source = new Source(name, find, this.context);
    this.sources.add(source);
    this.context.wake();
    const { wanted } = this.context;
    return {
      get wanted() {
        return wanted();
      },
      offer: (candidate) => this.sources.has(source) && source.offer(candidate),
      remove: () => void this.sources.delete(source),
    };
  }

  take(): Turn | undefined {
    for (const source of [...this.sources]) {
      const target = source.take();
      if (!target || !this.sources.delete(source)) continue;
      this.sources.add(source);
      return { target, succeeded: () => source.succeeded() };
    }
    return undefined;
  }
}

class Source {
  readonly queue = new Map<string, Target>();
  private readonly pauses: Backoff;
  private findAt = Number.NEGATIVE_INFINITY;
  private finding = false;
  private failing = false;

  constructor(
    private readonly name: string,
    private readonly find: FindCandidates | undefined,
    private readonly context: MixContext,
  ) {
    this.pauses = new Backoff(context.random, FIRST_PAUSE, MAX_PAUSE);
  }

  get nextFindAt(): number {
    return this.find && !this.finding ? this.findAt : Number.POSITIVE_INFINITY;
  }

  offer(candidate: Candidate): boolean {
    const target = readCandidate(candidate);
    if (!target || !this.context.isEligible(target)) return false;
    const key = entryKey(target);
    this.queue.set(key, target);
    const [oldest = key] = this.queue.keys();
    if (this.queue.size > QUEUE_SIZE) this.queue.delete(oldest);
    this.context.wake();
    return true;
  }

  take(): Target | undefined {
    const queued = this.shift();
    if (queued || !this.find || this.nextFindAt > this.context.clock.now()) return queued;
    this.refill(this.find);
    return this.shift();
  }

  succeeded(): void {
    this.pauses.reset();
    this.findAt = Number.NEGATIVE_INFINITY;
  }

  private shift(): Target | undefined {
    for (const [key, target] of this.queue) {
      this.queue.delete(key);
      if (this.context.isEligible(target)) return target;
    }
    return undefined;
  }

  /** Runs to its end at once if `find` is synchronous, so that such a source does not miss its turn. */
  private async refill(find: FindCandidates): Promise<void> {
    const { clock, log, wake } = this.context;
    this.finding = true;
    try {
      const found = find();
      let count = 0;
      for (const candidate of found instanceof Promise ? await found : found) {
        this.offer(candidate);
        if (++count === QUEUE_SIZE) break;
      }
      this.failing = false;
    } catch (error) {
      const isClosing = hasCode(error, 'NODE_CLOSED');
      if (!this.failing && !isClosing) log.warn({ err: error }, `The source '${this.name}' failed to find candidates.`);
      this.failing = true;
    }
    this.finding = false;
    this.findAt = clock.now() + this.pauses.next();
    wake();
  }
}

/** Candidates often come from strangers, so a bad one is no error. */
function readCandidate(candidate: Candidate): Target | undefined {
  try {
    const targets = [candidate].flat().slice(0, MAX_ADDRESSES).map(parseEntry);
    const ids = [...new Set(targets.flatMap(({ id }) => id ?? []))];
    if (targets.length === 0 || ids.length > 1) return undefined;
    return { id: ids[0], addresses: targets.flatMap(({ addresses }) => addresses) };
  } catch {
    return undefined;
  }
}
