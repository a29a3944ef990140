import { type Clock, Pipe } from '../../src/core.js';

/** Past this many bytes on their way, `write` asks its caller to wait. */
const CAPACITY = 256 * 1024;

/** Sees each chunk that is written, and returns the chunks that arrive in its place. */
export type Tap = (chunk: Uint8Array) => readonly Uint8Array[];

/** One end of a connection within the process. What it writes reaches the other end in a later turn. */
export class MemoryPipe extends Pipe {
  private far: MemoryPipe = this;
  private outgoing: Uint8Array[] = [];
  private size = 0;
  private due = false;
  private throttled = false;
  private state: 'open' | 'ending' | 'closed' = 'open';

  constructor(
    readonly remote: string,
    private readonly clock: Clock,
    private readonly tap: Tap | undefined,
  ) {
    super();
  }

  static join(a: MemoryPipe, b: MemoryPipe): void {
    a.far = b;
    b.far = a;
  }

  write(chunks: readonly Uint8Array[]): boolean {
    if (this.state !== 'open') return true;
    for (const chunk of chunks) {
      // The reader will own these bytes, while the writer may share them with other links.
      const copy = new Uint8Array(chunk);
      for (const piece of this.tap?.(copy) ?? [copy]) this.outgoing.push(piece);
      this.size += chunk.length;
    }
    this.schedule();
    return this.size < CAPACITY;
  }

  end(): void {
    if (this.state === 'open') this.state = 'ending';
    this.schedule();
  }

  destroy(error?: Error): void {
    if (this.state === 'closed') return;
    this.state = 'closed';
    this.clock.nextTurn(() => {
      this.deliver();
      this.far.finish(new Error('The far end reset the connection.'));
      this.closed(error);
    });
  }

  protected throttle(paused: boolean): void {
    this.throttled = paused;
    if (!paused) this.far.schedule();
  }

  private schedule(): void {
    if (this.due) return;
    this.due = true;
    this.clock.nextTurn(() => {
      this.due = false;
      if (this.state === 'closed' || (this.far.throttled && this.far.state === 'open')) return;
      this.deliver();
      if (this.state === 'open') this.drained();
      else if (this.state === 'ending') for (const end of [this.far, this]) end.finish();
    });
  }

  private deliver(): void {
    const chunks = this.outgoing;
    this.outgoing = [];
    this.size = 0;
    for (const chunk of chunks) if (this.far.state === 'open') this.far.received(chunk);
  }

  private finish(error?: Error): void {
    this.state = 'closed';
    this.outgoing = [];
    this.closed(error);
  }
}
