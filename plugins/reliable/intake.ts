import { bytesToHex } from '@noble/hashes/utils.js';
import { Clock, type Context, inject, LocalNode, Logger, Seams } from '../../src/core.js';
import type { Journal } from './journal.js';
import { receiptFor } from './receipts.js';
import { type Offer, Outcome, type Receipt, WINDOW, type wire } from './wire.js';

const MAX_EPOCH_SIZE = 32;
const NOT_NOW: Receipt = { outcome: Outcome.NOT_NOW };

/** How far one sender's entries have been dealt with. */
interface Position {
  readonly epoch: Uint8Array;
  readonly seq: number;
  /** A duplicate of one of these gets the same answer as the original. */
  readonly failures: readonly { readonly seq: number; readonly outcome: wire.Receipt.Outcome }[];
}

/** An offer that waits for those before it. */
interface Turn {
  readonly offer: Offer;
  readonly ctx: Context;
  readonly deadline: number;
  answer(receipt: Receipt): void;
}

/** The receiving side: it runs each sender's entries one at a time, and once. Build it in a plugin's constructor. */
export class Intake {
  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly seams = inject(Seams);
  private readonly log = inject(Logger);
  /** By sender, the one heard longest ago first. */
  private readonly positions = new Map<string, Position>();
  /** Each sender's line. It goes by id and not by link, since a handler can outlast its link. */
  private readonly lines = new Map<string, { readonly turns: Set<Turn>; readonly done: Promise<void> }>();

  constructor(
    private readonly journal: Journal,
    private readonly maxSenders: number,
  ) {}

  restore(saved: ReadonlyMap<string, wire.Position>): void {
    for (const [id, { epoch, seq, failures }] of [...saved].sort(
      ([, a], [, b]) => Number(a.updated) - Number(b.updated),
    )) {
      const failed = failures.map((each) => ({ seq: Number(each.seq), outcome: each.outcome ?? Outcome.REMOTE_ERROR }));
      this.positions.set(id, { epoch, seq: Number(seq), failures: failed });
    }
  }

  /** Resolves, and never rejects, when the entry has had its turn. */
  take(offer: Offer, ctx: Context): Promise<Receipt> {
    const { id } = ctx.peer;
    const deadline = this.clock.now() + (Number(offer.ttl ?? 0) || Number.POSITIVE_INFINITY);
    const line = this.lines.get(id);
    const turns = line?.turns ?? new Set<Turn>();
    return new Promise((answer) => {
      const turn = { offer, ctx, deadline, answer };
      turns.add(turn);
      // Only a live link bounds its offers. Those of links that have ended would pile up behind a slow handler.
      ctx.signal.addEventListener('abort', () => {
        if (turns.delete(turn)) answer(NOT_NOW);
      });
      if (!line) this.lines.set(id, { turns, done: this.work(id, turns) });
    });
  }

  /** Resolves when the handlers that are running have finished, and their positions are stored. */
  async settled(): Promise<void> {
    await Promise.all([...this.lines.values()].map(({ done }) => done));
  }

  private async work(id: string, turns: Set<Turn>): Promise<void> {
    const unstored = (err: unknown): Receipt => {
      if (!this.node.signal.aborted) this.log.error({ err, peer: id }, "A sender's position could not be stored.");
      return NOT_NOW;
    };
    for (const turn of turns) {
      turns.delete(turn);
      turn.answer(await this.serve(turn).catch(unstored));
    }
    this.lines.delete(id);
  }

  private async serve({ offer, ctx, deadline }: Turn): Promise<Receipt> {
    const { id } = ctx.peer;
    const [epoch, seq] = [new Uint8Array(offer.epoch ?? []), Number(offer.seq ?? 0)];
    // The sender keeps what is not begun, so a close need not wait for a whole window of handlers.
    if (ctx.signal.aborted || this.node.signal.aborted) return NOT_NOW;
    if (epoch.length > MAX_EPOCH_SIZE || !Number.isSafeInteger(seq) || seq < 1) return NOT_NOW;
    const known = this.positions.get(id);
    const before = known && bytesToHex(known.epoch) === bytesToHex(epoch) ? known : { epoch, seq: 0, failures: [] };
    if (seq <= before.seq)
      return { outcome: before.failures.find((each) => each.seq === seq)?.outcome ?? Outcome.HANDLED };
    if (Number(offer.previous ?? 0) > before.seq) return NOT_NOW;

    const receipt = this.clock.now() > deadline ? { outcome: Outcome.EXPIRED } : await this.deliver(offer, ctx);
    const outcome = receipt.outcome ?? Outcome.NOT_NOW;
    if (outcome === Outcome.NOT_NOW) return receipt;
    const failures = before.failures.filter((each) => each.seq >= Number(offer.oldest ?? 0)).slice(1 - WINDOW);
    await this.advance(id, {
      epoch,
      seq,
      failures: outcome === Outcome.HANDLED ? failures : [...failures, { seq, outcome }],
    });
    return receipt;
  }

  private async deliver({ letter }: Offer, { peer, signal }: Context): Promise<Receipt> {
    const name = letter?.name || (letter?.opcode ?? 0);
    const [codec, bytes] = [letter?.codec ?? '', letter?.value ?? new Uint8Array(0)];
    try {
      const outcome = await this.seams.deliver({ peer, origin: peer.id, name, codec, bytes });
      return {
        outcome: { handled: Outcome.HANDLED, unhandled: Outcome.NO_HANDLER, refused: Outcome.REFUSED }[outcome],
      };
    } catch (thrown) {
      // The end of the link, or of this node, may be why it failed, or may have kept it from its handler.
      return signal.aborted || this.node.signal.aborted ? NOT_NOW : receiptFor(thrown);
    }
  }

  private advance(id: string, position: Position): Promise<void> {
    const { positions } = this;
    positions.delete(id);
    positions.set(id, position);
    const [forgotten] = positions.size > this.maxSenders ? positions.keys() : [];
    if (forgotten !== undefined) positions.delete(forgotten);
    const record = { ...position, failures: [...position.failures], updated: Math.floor(this.clock.wall()) };
    return this.journal.savePosition(id, record, forgotten);
  }
}
