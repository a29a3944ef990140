import type { Peer, Priority } from '../../src/core.js';
import { Budget } from './budget.js';
import type { Sample } from './governor.js';
import type { LaneContext } from './lane-context.js';
import type { Parcel } from './parcel.js';
import type { Path } from './path.js';
import type { Source } from './scheduler.js';
import { FIELD_OVERHEAD, inflateMessage, type Piece, SYMBOL_OVERHEAD } from './wire.js';

/** A sender waits while this much is unsent, as on the link. */
const HIGH_WATER = 256 * 1024;
/** As many as one ping can ask about. */
const MAX_UNCONFIRMED = 200;
/** A ping goes ahead of the beat each time that this many more are unconfirmed. */
const INQUIRY_STEP = 32;
/** The least milliseconds by which a ping must trail a message's last symbol, since packets overtake each other. */
const REORDER_TIME = 100;
const MAX_TRANSFERS = 2 ** 32 - 1;
const PRIORITIES: readonly Priority[] = ['high', 'normal', 'low'];

/** Small messages that share a packet. */
interface Batch {
  readonly messages: Uint8Array[];
  size: number;
}

/** A message that is split. */
interface Transfer {
  readonly parcel: Parcel;
  readonly priority: Priority;
  /** 0 until its first symbol leaves. */
  id: number;
  symbols: Iterator<Piece, undefined> | undefined;
  /** When its last symbol left. */
  sentAt: number;
}

/** What waits to go to one peer over one path. A split message is kept until the peer has confirmed it. */
export class Sender implements Source {
  /** Bytes of the messages that have not been sent in full. */
  queued = 0;

  private readonly budget: Budget;
  private readonly batches: Record<Priority, Batch[]> = { high: [], normal: [], low: [] };
  private readonly transfers: Record<Priority, Transfer[]> = { high: [], normal: [], low: [] };
  private readonly unconfirmed = new Map<number, Transfer>();
  private room: { readonly promise: Promise<void>; readonly resolve: () => void } | undefined;

  /** @param numbering Counts the peer's transfers. It outlasts a path, since a resend may. */
  constructor(
    private readonly context: LaneContext,
    private readonly peer: Peer,
    private readonly path: Path,
    private readonly numbering: { last: number },
  ) {
    this.budget = new Budget(context.limits.sendBuffer, context.outgoing);
  }

  get asked(): number[] {
    return [...this.unconfirmed.keys()];
  }

  /** As `DatagramLane.send`. */
  take(parcel: Parcel, priority: Priority): boolean | Promise<void> {
    const size = parcel.bytes.length + FIELD_OVERHEAD;
    // Each transfer that waits will need a number, and there are fewer of them than bytes.
    if (this.numbering.last + this.queued >= MAX_TRANSFERS || !this.budget.take(size)) return false;
    const last = this.batches[priority].at(-1);
    if (size > this.path.room) {
      this.transfers[priority].push({ parcel, priority, id: 0, symbols: undefined, sentAt: 0 });
    } else if (last && last.size + size <= this.path.room) {
      last.messages.push(parcel.bytes);
      last.size += size;
    } else {
      this.batches[priority].push({ messages: [parcel.bytes], size });
    }
    this.queued += size;
    this.context.counters.sent++;
    this.context.scheduler.wake(this);
    return this.queued < HIGH_WATER || this.waitForRoom();
  }

  sendOne(now: number): number {
    const { governor } = this.path;
    if (governor.bucket.level <= 0) {
      governor.isLimiting = true;
      return 0;
    }
    for (const priority of PRIORITIES) {
      const size = this.sendBatch(priority) || this.sendSymbol(priority, now);
      if (size === 0) continue;
      governor.bucket.take(size);
      return size;
    }
    return 0;
  }

  /** A ping that asked about these transfers has been answered. */
  answered(sample: Sample, asked: readonly number[], done: readonly number[]): void {
    for (const id of asked) {
      const transfer = this.unconfirmed.get(id);
      if (!transfer) continue;
      const isLost = !done.includes(id);
      if (isLost && sample.at - transfer.sentAt < Math.max(REORDER_TIME, sample.rtt)) continue;
      this.unconfirmed.delete(id);
      this.budget.give(sizeOf(transfer));
      if (!isLost) continue;
      this.path.governor.cut(transfer.sentAt, sample.at + sample.rtt);
      this.resend(transfer.priority, id, transfer.parcel.bytes);
    }
  }

  /** Puts all that it holds on the link, if that is still open. */
  close(): void {
    const waiting = PRIORITIES.flatMap((priority) => this.transfers[priority].splice(0));
    for (const priority of PRIORITIES) {
      for (const { messages } of this.batches[priority].splice(0)) {
        for (const message of messages) this.resend(priority, 0, message);
      }
    }
    for (const { priority, id, parcel } of [...this.unconfirmed.values(), ...waiting]) {
      this.resend(priority, id, parcel.bytes);
    }
    this.unconfirmed.clear();
    this.budget.give(this.budget.used);
    this.dequeue(this.queued);
  }

  private sendBatch(priority: Priority): number {
    const batch = this.batches[priority].shift();
    if (!batch) return 0;
    this.budget.give(batch.size);
    this.dequeue(batch.size);
    return this.path.send({ messages: batch.messages });
  }

  private sendSymbol(priority: Priority, now: number): number {
    const [transfer] = this.transfers[priority];
    if (!transfer || this.unconfirmed.size >= MAX_UNCONFIRMED) return 0;
    transfer.id ||= ++this.numbering.last;
    transfer.symbols ??= transfer.parcel.split(transfer.id, this.path.room - SYMBOL_OVERHEAD);
    const { value: symbol } = transfer.symbols.next();
    if (symbol) return this.path.send({ symbol });

    this.transfers[priority].shift();
    transfer.sentAt = now;
    this.unconfirmed.set(transfer.id, transfer);
    this.dequeue(sizeOf(transfer));
    if (transfer.id % INQUIRY_STEP === 0) this.path.inquire();
    this.path.stir();
    return this.sendSymbol(priority, now);
  }

  /** The core logs a send that fails with nobody looking. */
  private resend(priority: Priority, transfer: number, message: Uint8Array): void {
    if (!this.peer.connected) return;
    this.context.counters.resent++;
    const inflated = inflateMessage(message);
    this.peer.send(this.context.resendType(priority, inflated !== undefined), {
      transfer,
      message: inflated ?? message,
    });
  }

  private waitForRoom(): Promise<void> {
    if (!this.room) {
      let resolve = (): void => {};
      const promise = new Promise<void>((settle) => {
        resolve = settle;
      });
      this.room = { promise, resolve };
    }
    return this.room.promise;
  }

  /** Waiters go on only in a later turn, so that a loop of awaited sends cannot starve the event loop. */
  private dequeue(size: number): void {
    this.queued -= size;
    if (!this.room || this.queued >= HIGH_WATER) return;
    this.context.clock.nextTurn(this.room.resolve);
    this.room = undefined;
  }
}

function sizeOf({ parcel }: Transfer): number {
  return parcel.bytes.length + FIELD_OVERHEAD;
}
