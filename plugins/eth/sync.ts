import { setMaxListeners } from 'node:events';
import { type Clock, type LocalNode, type Logger, type Peer, PeerbusError, type Random } from '../../src/core.js';
import type { Download, Downloader, Job } from '../downloader/index.js';
import type { Block } from './block.js';
import { blockJob } from './block-job.js';
import type { CanonicalChain } from './canonical-chain.js';
import { HeadFinder } from './head-finder.js';
import type { Header } from './header.js';
import { headerJob } from './header-job.js';
import { parentOf, type Staging } from './staging.js';
import type { Status } from './status.js';
import { isHash, type SyncOptions, type SyncProgress } from './sync-options.js';

/** Peers that are asked for the head in one round, unless the quorum needs more. */
const SAMPLE = 16;
const ASK_TIMEOUT = 5000;
/** The least time between rounds, however often peers announce. */
const MIN_PAUSE = 250;
/** Headers that are fetched at a time where the next might already link. */
const STEP = 32;
const READ_BATCH = 256;

/** A sync that has been started. */
export interface Sync {
  /** Resolves to the head once the chain has the target. With `follow` it never resolves, but it may reject. */
  readonly done: Promise<Header>;
  readonly progress: SyncProgress;
  /** Ends it with `ABORTED`. What it has fetched is kept for the next. */
  cancel(): void;
}

/** What a sync needs of its plugin. */
export interface SyncHost {
  readonly node: LocalNode;
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Logger;
  readonly downloader: Downloader;
  readonly canonical: CanonicalChain;
  readonly staging: Staging;
  statusOf(peer: Peer): Status | undefined;
}

/** Finds a target, links its headers down to the chain, and then adds the blocks from there upwards. */
export class RunningSync implements Sync {
  readonly done: Promise<Header>;

  private readonly cancelled = new AbortController();
  private readonly signal: AbortSignal;
  private readonly finder: HeadFinder;
  private readonly maxReorg: number;
  private readonly stallTimeout: number;
  private stage: Omit<SyncProgress, 'head'> = { phase: 'waiting', target: undefined, linked: undefined };
  private download: Pick<Download<unknown>, 'refresh'> | undefined;
  /** Aborts when a peer has come, or has announced a block, since the round began. */
  private news = new AbortController();

  constructor(
    private readonly host: SyncHost,
    private readonly options: SyncOptions,
  ) {
    this.maxReorg = options.maxReorg ?? 128;
    this.stallTimeout = options.stallTimeout ?? 60_000;
    this.signal = AbortSignal.any([
      this.cancelled.signal,
      host.node.signal,
      ...(options.signal ? [options.signal] : []),
    ]);
    this.finder = new HeadFinder(host.statusOf, (work) => this.within(ASK_TIMEOUT, new AbortController(), work));
    this.done = this.run().catch((thrown) => {
      if (host.node.signal.aborted) throw new PeerbusError('NODE_CLOSED', 'The node closed during the sync.');
      if (this.signal.aborted)
        throw new PeerbusError('ABORTED', 'The sync was cancelled.', { cause: this.signal.reason });
      throw thrown;
    });
  }

  get progress(): SyncProgress {
    return { ...this.stage, head: this.head.number };
  }

  cancel(): void {
    this.cancelled.abort();
  }

  /** Says that a peer may have blocks that it did not have. */
  notice(peer: Peer): void {
    this.download?.refresh(peer);
    this.news.abort();
  }

  private async run(): Promise<Header> {
    const { clock, staging, log } = this.host;
    const { follow = false, interval = 4000 } = this.options;
    const started = clock.now();
    await staging.load();
    for (;;) {
      this.news = new AbortController();
      const target = await this.findTarget();
      this.signal.throwIfAborted();
      try {
        if (target) await this.reach(target);
      } catch (thrown) {
        // The peers may have left that target for another fork.
        if (!follow || !(thrown instanceof PeerbusError) || thrown.code !== 'DOWNLOAD_STALLED') throw thrown;
        log.warn({ err: thrown }, 'The sync has stalled, and looks for a new target.');
      }
      if (this.stage.phase !== 'waiting') this.report({ phase: 'waiting' });
      if (target && !follow) return this.head;
      const left = follow ? interval : started + this.stallTimeout - clock.now();
      if (left <= 0) throw this.noTarget();
      await this.pause(Math.min(interval, left));
    }
  }

  private async pause(delay: number): Promise<void> {
    await this.host.clock.sleep(Math.min(delay, MIN_PAUSE), { signal: this.signal });
    if (delay <= MIN_PAUSE || this.news.signal.aborted) return;
    await this.within(delay - MIN_PAUSE, this.news, aborted);
  }

  /** Runs `work` with the signal of `controller`, and aborts that after `delay`, with the sync, or with the work. */
  private async within<T>(
    delay: number,
    controller: AbortController,
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    this.signal.throwIfAborted();
    const abort = (): void => controller.abort();
    const timer = this.host.clock.after(delay, abort);
    this.signal.addEventListener('abort', abort);
    // Each of many requests listens to it.
    setMaxListeners(0, controller.signal);
    try {
      return await work(controller.signal);
    } finally {
      timer.cancel();
      this.signal.removeEventListener('abort', abort);
      abort();
    }
  }

  private async findTarget(): Promise<Header | undefined> {
    const { head, quorum = 1 } = this.options;
    const sample = (): Peer[] => this.host.random.sample(this.peers(), Math.max(SAMPLE, 2 * quorum));
    if (head === undefined) {
      const winner = await this.finder.byVote(sample(), quorum);
      // Peers that lag on an old fork must not pull this node back to it.
      return winner && (winner.number > this.head.number ? winner : this.head);
    }
    const hash = typeof head === 'function' ? await this.consult(head) : head;
    if (hash === undefined) return undefined;
    if (!isHash(hash)) throw new PeerbusError('BAD_OPTION', "The sync's 'head' must give 32 bytes, or undefined.");
    return (await this.host.canonical.chain.header(hash)) ?? this.finder.byHash(sample(), hash);
  }

  /** A source that hangs costs a round, and cannot keep the sync from ending. */
  private consult<T>(source: () => T): Promise<Awaited<T> | undefined> {
    const delay = Math.min(this.stallTimeout, 2 ** 31 - 1);
    return this.within(delay, new AbortController(), (signal) => Promise.race([source(), aborted(signal)]));
  }

  private async reach(target: Header): Promise<void> {
    const { canonical, staging } = this.host;
    if (await canonical.has(target)) return;
    await staging.put(target.number, [target]);
    this.report({ phase: 'headers', target: target.number, linked: target.number });
    const ancestor = await this.link(target);
    this.report({ phase: 'blocks' });
    if (ancestor < this.head.number) await staging.setPeak(this.peak);
    await this.fill(ancestor + 1, target.number);
    // A head that the user trusts may be a lower one.
    if (this.options.head !== undefined || target.number >= staging.peak) await staging.setPeak(0);
    await staging.clear();
  }

  /** Stages the headers below `target`, and resolves to the number of the block at which they meet the chain. */
  private async link(target: Header): Promise<number> {
    const { staging, downloader } = this.host;
    const head = this.head.number;
    const deepest = Math.min(head, Math.max(0, this.peak - this.maxReorg));
    let wanted = parentOf(target);
    const take = async (headers: readonly Header[]): Promise<void> => {
      await staging.put(target.number, headers);
      wanted = parentOf(headers.at(-1) as Header);
      this.report({ linked: wanted.number + 1 });
    };
    while (!(await this.host.canonical.has(wanted))) {
      this.signal.throwIfAborted();
      if (wanted.number <= deepest) throw this.tooDeep(target);
      const staged = await staging.descend(wanted, Math.min(wanted.number, head + 1));
      if (staged) {
        await take([staged]);
        continue;
      }
      const known = Math.max(head, staging.highest(wanted.number));
      const floor = known < wanted.number ? known + 1 : Math.max(deepest + 1, wanted.number - STEP + 1);
      const drop = downloader.drop.bind(downloader);
      await this.fetch(headerJob({ from: wanted, floor, settled: target.number - this.maxReorg, take, drop }));
    }
    // The last step may have gone past the fork.
    let ancestor = wanted.number;
    while (ancestor + 1 < target.number && (await this.host.canonical.has(await staging.get(ancestor + 1)))) ancestor++;
    if (ancestor < deepest) throw this.tooDeep(target);
    return ancestor;
  }

  private async fill(from: number, to: number): Promise<void> {
    const { staging, statusOf } = this.host;
    const { mode = 'bodies' } = this.options;
    const pause = (): Promise<void> => new Promise((resolve) => this.host.clock.nextTurn(resolve));
    const take = async (blocks: readonly Block[]): Promise<void> => {
      await this.host.canonical.write(blocks);
      await staging.release(blocks.map(({ header }) => header));
      this.report({});
      // Headers and empty blocks need no request, and a store in memory never lets I/O have a turn.
      await pause();
    };
    async function* batches(): AsyncGenerator<Header[]> {
      for (let first = from; first <= to; first += READ_BATCH) {
        const length = Math.min(READ_BATCH, to - first + 1);
        yield Promise.all(Array.from({ length }, (_, offset) => staging.get(first + offset)));
      }
    }
    async function* headers(): AsyncGenerator<Header> {
      for await (const batch of batches()) yield* batch;
    }
    if (mode !== 'headers') {
      const has = (peer: Peer, { number }: Header): boolean => number >= (statusOf(peer)?.earliest ?? 0);
      return this.fetch({ ...blockJob({ headers: headers(), withReceipts: mode === 'receipts', take, pause }), has });
    }
    for await (const batch of batches()) {
      this.signal.throwIfAborted();
      await take(batch.map((header) => ({ header })));
    }
  }

  private async fetch<Item, Value>(job: Job<Item, Value>): Promise<void> {
    const { signal, stallTimeout } = this;
    const download = this.host.downloader.start({ ...job, signal, stallTimeout, peers: (peer) => this.mayAsk(peer) });
    this.download = download;
    await download.done.finally(() => {
      this.download = undefined;
    });
  }

  private get head(): Header {
    return this.host.canonical.head.header;
  }

  /** What `maxReorg` counts from. Else peers could lower the head again and again, by leaving forks half served. */
  private get peak(): number {
    return Math.max(this.head.number, this.host.staging.peak);
  }

  private peers(): Peer[] {
    return [...this.host.node.peers.values()].filter((peer) => this.mayAsk(peer));
  }

  private mayAsk(peer: Peer): boolean {
    return this.host.statusOf(peer) !== undefined && (this.options.peers?.(peer) ?? true);
  }

  private report(change: Partial<SyncProgress>): void {
    this.stage = { ...this.stage, ...change };
    this.options.onProgress?.(this.progress);
  }

  private noTarget(): PeerbusError {
    const { quorum } = this.options;
    const facts = `within ${this.stallTimeout} ms. Peers that speak eth: ${this.peers().length}. Connect to more`;
    return quorum === undefined
      ? new PeerbusError('DOWNLOAD_STALLED', `No peer sent the header of 'head' ${facts}, or check the hash.`)
      : new PeerbusError('NO_QUORUM', `No ${quorum} peers agreed on a block ${facts}, or lower 'quorum'.`);
  }

  private tooDeep(target: Header): PeerbusError {
    const { peak } = this;
    const problem = `The target, block ${target.number}, shares no block with this node's chain`;
    if (peak <= this.maxReorg) return new PeerbusError('WRONG_NETWORK', `${problem}: it has another genesis.`);
    const advice = "The chain is unchanged. If you trust the target, raise 'maxReorg'.";
    return new PeerbusError(
      'REORG_TOO_DEEP',
      `${problem} within ${this.maxReorg} of its highest block, ${peak}. ${advice}`,
    );
  }
}

/** Resolves when the signal aborts. */
function aborted(signal: AbortSignal): Promise<undefined> {
  return new Promise((resolve) => signal.addEventListener('abort', () => resolve(undefined), { once: true }));
}
