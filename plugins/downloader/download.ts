import { type Peer, PeerbusError, type Timer } from '../../src/core.js';
import { onAbort } from './abort.js';
import { Feed } from './feed.js';
import { type Job, type Progress, type Settings, settingsOf } from './job.js';
import { type Filled, Ledger } from './ledger.js';
import { Meter } from './meter.js';
import type { Positions } from './positions.js';
import { Scheduler, type Services, wholeSize } from './scheduler.js';

/** Milliseconds between looks at what is overdue. */
const TICK = 100;

/** A download that has been started. */
export interface Download<Item> {
  /** Resolves when every item has been delivered. It never settles while `deliver` runs, so do not await it there. */
  readonly done: Promise<Progress>;
  readonly progress: Progress;
  /** Adds to the end of the list. That is possible until the last `deliver` has returned. */
  add(items: Iterable<Item>): void;
  /**
   * Says that a peer has more than it had, so that what it lacked is forgotten, and `peers` and `has` are asked anew.
   */
  refresh(peer: Peer): void;
  /** Ends it with `ABORTED`. */
  cancel(): void;
}

/** What a download needs of its plugin. */
export interface Owner extends Services {
  readonly positions: Positions;
  drop(peer: Peer, reason: string): void;
}

/** Moves items from the list through the scheduler to `deliver`. */
export class RunningDownload<Item, Value> implements Download<Item> {
  readonly done: Promise<Progress>;

  private readonly settings: Settings;
  private readonly feed: Feed<Item>;
  private readonly ledger: Ledger<Item, Value>;
  private readonly scheduler: Scheduler<Item, Value>;
  private readonly meter = new Meter();
  private delivered = 0;
  private bytes = 0;
  /** The last value that `follows` passed. What came up to it stands, whatever its sender does later. */
  private confirmed: { readonly index: number; readonly value: Value } | undefined;
  private lastArrival: number;
  private waitingSince: number;
  /** The loading of the position, or a delivery. Neither rejects. */
  private work: Promise<void> | undefined;
  private timer: Timer | undefined;
  private started = false;
  private woken = false;
  private ended = false;
  private conclude: (failure?: { thrown: unknown }) => void = () => {};

  constructor(
    private readonly owner: Owner,
    private readonly job: Job<Item, Value>,
  ) {
    this.settings = settingsOf(job);
    this.ledger = new Ledger(this.settings);
    this.feed = new Feed(job.items, { wake: () => this.wake(), fail: (thrown) => this.end({ thrown }) });
    this.scheduler = new Scheduler(owner, job, this.settings, this.ledger, {
      arrived: (bytes) => this.arrived(bytes),
      lied: (peer, reason) => this.lied(peer, reason),
      wake: () => this.wake(),
    });
    this.lastArrival = this.waitingSince = owner.clock.now();
    this.done = this.run(job.resume === undefined ? undefined : owner.positions.claim(job.resume));
    this.done.catch(() => {});
  }

  get progress(): Progress {
    const { delivered, bytes, feed, ledger, scheduler, meter } = this;
    const rate = 1000 * meter.rateAfter(this.owner.clock.now() - this.lastArrival);
    return { delivered, total: feed.total, bytes, rate, buffered: ledger.held, peers: scheduler.busyPeers };
  }

  add(items: Iterable<Item>): void {
    if (this.ended) throw new PeerbusError('DOWNLOAD_ENDED', 'add() came after the end. Start another download.');
    if (this.job.resume !== undefined) {
      throw new PeerbusError('BAD_OPTION', "Added items could not be resumed. With 'resume', give an async list.");
    }
    for (const item of items) this.feed.add(item);
    this.wake();
  }

  refresh(peer: Peer): void {
    this.scheduler.refresh(peer);
    this.wake();
  }

  cancel(): void {
    this.end({ thrown: new PeerbusError('ABORTED', 'The download was cancelled.') });
  }

  private async run(release: (() => void) | undefined): Promise<Progress> {
    const { node } = this.owner;
    const outcome = new Promise<{ thrown: unknown } | undefined>((resolve) => {
      this.conclude = resolve;
    });
    const removers = [
      release,
      node.events.on('peerConnect', () => this.wake()),
      node.events.on('peerDisconnect', () => this.wake()),
      onAbort(node, this.job.signal, 'the download', (thrown) => this.end({ thrown })),
    ];
    if (!this.ended) this.perform(this.loadPosition());
    const failure = await outcome;
    await this.work;
    for (const remove of removers) remove?.();
    if (failure) throw failure.thrown;
    return this.progress;
  }

  private async loadPosition(): Promise<void> {
    const position = this.job.resume === undefined ? 0 : await this.owner.positions.load(this.job.resume);
    this.feed.skip = this.ledger.nextIndex = this.delivered = position;
    this.started = true;
  }

  private perform(work: Promise<void>): void {
    this.work = work
      .catch((thrown) => this.end({ thrown }))
      .then(() => {
        this.work = undefined;
        this.waitingSince = this.owner.clock.now();
        this.wake();
      });
  }

  private wake(): void {
    if (this.woken || this.ended || !this.started) return;
    this.woken = true;
    this.owner.clock.defer(() => {
      this.woken = false;
      try {
        if (!this.ended) this.step();
      } catch (thrown) {
        this.end({ thrown });
      }
    });
  }

  private step(): void {
    const { clock } = this.owner;
    const now = clock.now();
    if (this.ledger.size === 0) this.waitingSince = now;
    this.readList();
    if (!this.work) {
      if (this.ledger.size === 0 && this.feed.ended) {
        this.end();
        return;
      }
      const ready = this.inSequence(this.ledger.ready());
      if (ready.length > 0) this.perform(this.deliver(ready));
      else if (now - this.waitingSince >= this.settings.stallTimeout) throw this.scheduler.stalled();
    }
    this.scheduler.review(now);
    // While a delivery runs, the wait may be for that and not for any peer.
    this.scheduler.assign(now, !this.work);
    if (this.ended || this.ledger.size + this.scheduler.busyPeers === 0) return;
    this.timer ??= clock.after(TICK, () => {
      this.timer = undefined;
      this.wake();
    });
  }

  private readList(): void {
    const { itemSize } = this.job;
    while (this.ledger.size < this.settings.maxAhead) {
      const taken = this.feed.take();
      if (taken.length === 0) return;
      for (const item of taken) {
        this.ledger.enter(item, wholeSize(typeof itemSize === 'number' ? itemSize : itemSize(item), 'itemSize'));
      }
    }
  }

  /** Those of the slots that come before the first to fail `follows`. */
  private inSequence(slots: Filled<Item, Value>[]): Filled<Item, Value>[] {
    if (!this.job.follows) return slots;
    for (const [place, { result }] of slots.entries()) {
      if (!this.job.follows(result.value, this.confirmed?.value, result.item)) {
        this.scheduler.exclude(result.peer, `Its value for item ${result.index} does not follow the one before.`);
        return slots.slice(0, place);
      }
      this.confirmed = result;
    }
    return slots;
  }

  private async deliver(slots: readonly Filled<Item, Value>[]): Promise<void> {
    const { job, ledger } = this;
    await job.deliver(slots.map(({ result }) => result));
    for (const slot of slots) {
      ledger.remove(slot);
      this.delivered++;
      this.bytes += slot.size;
    }
    if (job.resume !== undefined) await this.owner.positions.save(job.resume, ledger.firstIndex);
    job.onProgress?.(this.progress);
  }

  private arrived(bytes: number): void {
    const now = this.owner.clock.now();
    this.meter.record(bytes, now - this.lastArrival);
    this.lastArrival = this.waitingSince = now;
  }

  private lied(peer: Peer, reason: string): void {
    // Without `follows`, what it sent before has been verified in full.
    const sound = this.confirmed?.index ?? -1;
    if (this.job.follows) this.ledger.discard(({ index, result }) => index > sound && result.peer.id === peer.id);
    try {
      if (this.job.onLie) this.job.onLie(peer, reason);
      else this.owner.drop(peer, reason);
    } catch (thrown) {
      this.end({ thrown });
    }
  }

  private end(failure?: { thrown: unknown }): void {
    if (this.ended) return;
    this.ended = true;
    this.timer?.cancel();
    this.scheduler.stop();
    this.feed.close();
    this.conclude(failure);
  }
}
