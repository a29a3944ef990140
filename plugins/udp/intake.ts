import type { DatagramInlet, Timer } from '../../src/core.js';
import { Budget } from './budget.js';
import type { LaneContext } from './lane-context.js';
import { Reassembly } from './reassembly.js';
import { decodeMessage, MESSAGE_OVERHEAD, type Piece, type Resend } from './wire.js';

/** As on a lane of the link. */
const MAX_UNFINISHED = 256;
const SWEEP_INTERVAL = 5000;

/** Takes one peer's messages from packets to handlers. UDP cannot be held back, so what finds no room is dropped. */
export class Intake {
  private readonly reassembly: Reassembly;
  private sweeper: Timer | undefined;
  private unfinished = 0;
  private unfinishedBytes = 0;

  constructor(
    private readonly context: LaneContext,
    private readonly inlet: DatagramInlet,
  ) {
    const budget = new Budget(context.limits.receiveBuffer, context.incoming);
    this.reassembly = new Reassembly(context.settings.maxSize + MESSAGE_OVERHEAD, budget);
  }

  has(transfer: number): boolean {
    return this.reassembly.isFinished(transfer);
  }

  message(bytes: Uint8Array): void {
    if (this.isFull) this.context.counters.dropped++;
    else if (this.deliver(bytes, this.context.settings.maxSize)) this.context.counters.received++;
  }

  /** A message whose symbols find no room stays unconfirmed, and so comes over the link, which can be held back. */
  symbol(piece: Piece): void {
    if (this.isFull) return;
    const bytes = this.reassembly.add(piece);
    if (bytes) this.message(bytes);
    else if (!this.reassembly.isEmpty) this.sweeper ??= this.context.clock.after(SWEEP_INTERVAL, () => this.sweep());
  }

  /** Resolves when its handlers have finished. The link does the inflating, so that it can count and pace the bytes. */
  resent({ transfer, message }: Resend): Promise<void> | undefined {
    return transfer === 0 || this.reassembly.finish(transfer) ? this.deliver(message, 0) : undefined;
  }

  close(): void {
    this.sweeper?.cancel();
    this.reassembly.clear();
  }

  private get isFull(): boolean {
    return this.unfinished >= MAX_UNFINISHED || this.unfinishedBytes >= this.context.limits.receiveBuffer;
  }

  private deliver(bytes: Uint8Array, maxInflated: number): Promise<void> | undefined {
    const message = decodeMessage(bytes, maxInflated);
    if (!message) {
      this.context.counters.dropped++;
      return undefined;
    }
    const { name, codec, value } = message;
    this.unfinished++;
    this.unfinishedBytes += value.length;
    return this.inlet(name, codec, value).then(() => {
      this.unfinished--;
      this.unfinishedBytes -= value.length;
    });
  }

  private sweep(): void {
    this.reassembly.sweep();
    this.sweeper = this.reassembly.isEmpty ? undefined : this.context.clock.after(SWEEP_INTERVAL, () => this.sweep());
  }
}
