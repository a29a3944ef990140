import { type Clock, type LocalNode, type Logger, type Peer, PeerbusError, printable } from '../../src/core.js';
import type { Job, Settings } from './job.js';
import type { Batch, Ledger, Slot } from './ledger.js';
import { lineUp } from './reply.js';
import { type Request, Source } from './source.js';

/** A peer is asked again for what it lacked after this many milliseconds. */
const LACK_MEMORY = 20_000;
/** A second peer is asked for an item if it should be this many times as quick as the first. */
const SECOND_ASK_GAIN = 1.5;
const MAX_LIARS = 1024;

/** What a download needs of its node. */
export interface Services {
  readonly node: LocalNode;
  readonly clock: Clock;
  readonly log: Logger;
}

/** Who is told what the requests bring. */
export interface SchedulerListener {
  arrived(bytes: number): void;
  lied(peer: Peer, reason: string): void;
  wake(): void;
}

/** Decides which peer is asked for which items, and judges the replies. */
export class Scheduler<Item, Value> {
  private readonly sources = new Map<Peer, Source>();
  private readonly requests = new Map<Request, Slot<Item, Value>[]>();
  /** By id, so that a new link does not clear a liar. */
  private readonly liars = new Set<string>();
  private lastFailure: unknown;
  private stopped = false;

  constructor(
    private readonly services: Services,
    private readonly job: Job<Item, Value>,
    private readonly settings: Settings,
    private readonly ledger: Ledger<Item, Value>,
    private readonly listener: SchedulerListener,
  ) {}

  get busyPeers(): number {
    return [...this.sources.values()].filter(({ requests }) => requests.size > 0).length;
  }

  /** Takes work from peers that are late or gone. */
  review(now: number): void {
    for (const peer of this.sources.keys()) if (!peer.connected) this.sources.delete(peer);
    for (const request of this.requests.keys()) {
      const { source } = request;
      if (!source.peer.connected || this.liars.has(source.peer.id)) {
        this.abandon(request);
      } else if (now - request.sentAt >= this.settings.timeout) {
        this.failed(source, new PeerbusError('TIMEOUT', `A peer did not reply within ${this.settings.timeout} ms.`));
        this.abandon(request);
      } else if (!request.late && request.isPastDue(now)) {
        request.late = true;
        this.freeSlots(request);
      }
    }
  }

  /**
   * Gives work to every peer with room, a request at a time, so that the quickest gets the earliest items but not all.
   * @param askTwice Whether a peer with nothing else to do may race another for its items.
   */
  assign(now: number, askTwice: boolean): void {
    let sources = this.usable().sort((a, b) => b.pace.rate - a.pace.rate || a.setbacks - b.setbacks);
    while (sources.length > 0) {
      sources = sources.filter((source) => {
        if (this.stopped || !source.hasRoom(now, this.settings.maxRequests)) return false;
        const budget = Math.ceil(Math.min(source.pace.requestBytes, this.settings.maxBuffered / 4));
        let batch = this.freshBatch(source, budget, now);
        if (batch.slots.length === 0 && askTwice) batch = this.stragglers(source, budget, now);
        if (batch.slots.length > 0) void this.ask(source, batch, budget, now);
        return batch.slots.length > 0;
      });
    }
  }

  /** Forgets what a peer lacked. */
  refresh(peer: Peer): void {
    const source = this.sources.get(peer);
    if (source) source.refreshedAt = this.services.clock.now();
  }

  exclude(peer: Peer, reason: string): void {
    if (this.liars.has(peer.id)) return;
    const [oldest] = this.liars;
    if (oldest !== undefined && this.liars.size >= MAX_LIARS) this.liars.delete(oldest);
    this.liars.add(peer.id);
    this.listener.lied(peer, reason);
  }

  /** The error for a download that nothing has reached for too long. */
  stalled(): PeerbusError {
    const { lastFailure: cause } = this;
    const facts = [
      `The download got nothing for ${this.settings.stallTimeout} ms, and waits for item ${this.ledger.firstIndex}.`,
      `Peers that it can ask: ${this.usable().length}. Dropped for lying: ${this.liars.size}.`,
      ...(cause instanceof Error ? [`The last failure: ${printable(cause.message)}`] : []),
      "Connect to a peer that has the items, or raise 'stallTimeout'.",
    ];
    return new PeerbusError('DOWNLOAD_STALLED', facts.join(' '), { cause });
  }

  stop(): void {
    this.stopped = true;
    for (const request of this.requests.keys()) this.abandon(request);
  }

  private usable(): Source[] {
    const usable: Source[] = [];
    for (const peer of this.services.node.peers.values()) {
      if (!peer.connected || this.liars.has(peer.id) || !(this.job.peers?.(peer) ?? true)) continue;
      const source = this.sources.get(peer) ?? new Source(peer);
      this.sources.set(peer, source);
      usable.push(source);
    }
    return usable;
  }

  private freshBatch(source: Source, budget: number, now: number): Batch<Item, Value> {
    let asked = 0;
    for (const { late, bytes } of this.requests.keys()) if (!late) asked += bytes;
    return this.ledger.pick(budget, asked, (slot) => slot.requests.length === 0 && this.mayHave(source, slot, now));
  }

  /** This ends the wait for the last items of a list, and also for those that hold up a full buffer. */
  private stragglers(source: Source, budget: number, now: number): Batch<Item, Value> {
    const { owed, pace } = source;
    return this.ledger.pick(budget, 0, (slot, bytes) => {
      const [first, second] = slot.requests;
      if (!first || second || first.source === source) return false;
      return SECOND_ASK_GAIN * pace.timeFor(owed + bytes) < first.timeLeft(now) && this.mayHave(source, slot, now);
    });
  }

  private mayHave(source: Source, slot: Slot<Item, Value>, now: number): boolean {
    const lackedAt = slot.lackedBy?.get(source);
    if (lackedAt !== undefined && lackedAt > source.refreshedAt && now - lackedAt < LACK_MEMORY) return false;
    return this.job.has?.(source.peer, slot.item) ?? true;
  }

  /** A request that another has overtaken is left to run: it measures its peer, and keeps a staller from new work. */
  private async ask(source: Source, { slots, bytes }: Batch<Item, Value>, budget: number, now: number): Promise<void> {
    const request = source.begin(bytes, now);
    const { signal } = request.controller;
    this.requests.set(request, slots);
    for (const slot of slots) slot.requests.push(request);
    try {
      const items = slots.map(({ item }) => item);
      const reply = await this.job.fetch(source.peer, [...items], { signal, timeout: this.settings.timeout }, budget);
      if (signal.aborted) return;
      const values = lineUp(items, reply, this.job.keys);
      if (values) await this.judge(request, slots, values);
      else this.exclude(source.peer, 'It sent something that was not asked for.');
    } catch (thrown) {
      if (!signal.aborted) this.failed(source, thrown);
    } finally {
      this.close(request);
      this.listener.wake();
    }
  }

  private async judge(
    { source, sentAt }: Request,
    slots: readonly Slot<Item, Value>[],
    values: readonly (Value | undefined)[],
  ): Promise<void> {
    const { peer } = source;
    const now = this.services.clock.now();
    let bytes = 0;
    for (const [place, slot] of slots.slice(0, values.length).entries()) {
      const value = values[place];
      if (value === undefined) {
        slot.lackedBy ??= new WeakMap();
        slot.lackedBy.set(source, now);
        continue;
      }
      let verdict = slot.result ? true : this.job.verify(value, slot.item, peer);
      if (typeof verdict !== 'boolean') verdict = await verdict;
      if (this.stopped || this.liars.has(peer.id)) return;
      if (typeof verdict !== 'boolean') throw new TypeError("The job's verify must return true or false.");
      if (!verdict) return this.exclude(peer, `Its value for item ${slot.index} failed verification.`);
      if (!slot.result) {
        const size = wholeSize(this.job.valueSize?.(value) ?? slot.size, 'valueSize');
        this.ledger.fill(slot, { item: slot.item, value, index: slot.index, peer }, size);
        this.listener.arrived(size);
      }
      bytes += slot.size;
    }
    if (bytes === 0) return source.rest('empty', now);
    source.setbacks = 0;
    source.pace.record(bytes, slots.length, sentAt, now);
  }

  private failed(source: Source, thrown: unknown): void {
    this.lastFailure = thrown;
    this.services.log.debug({ peer: source.peer.id, err: thrown }, 'A request of a download failed');
    source.rest('failed', this.services.clock.now());
  }

  private abandon(request: Request): void {
    this.close(request);
    request.controller.abort();
  }

  private close(request: Request): void {
    this.freeSlots(request);
    this.requests.delete(request);
    request.source.requests.delete(request);
  }

  private freeSlots(request: Request): void {
    for (const slot of this.requests.get(request) ?? []) {
      slot.requests = slot.requests.filter((other) => other !== request);
    }
  }
}

/** A size that a job's function gave. Even an empty value takes room, so it is at least 1. */
export function wholeSize(size: number, option: string): number {
  if (Number.isFinite(size) && size >= 0) return Math.max(1, Math.ceil(size));
  throw new PeerbusError('BAD_OPTION', `The job's ${option} must return a number of bytes, not ${String(size)}.`);
}
