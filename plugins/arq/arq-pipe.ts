import { type Clock, PeerbusError, Pipe, type Timer } from '../../src/core.js';
import { type Connection, SILENCE } from './connection.js';
import type { WindowPool } from './window-pool.js';

/** A writer is asked to wait while this many bytes are unsent. */
const HIGH_WATER = 128 * 1024;

/** What a pipe needs of its port. */
export interface Outlet {
  readonly windows: WindowPool;
  send(datagram: Uint8Array): void;
  /** Called once, when the pipe has closed. */
  release(error: Error | undefined): void;
}

/** Runs a connection on a clock. It flushes once a turn, so that one packet answers all that the turn brought. */
export class ArqPipe<P> extends Pipe {
  private timer: { readonly at: number; readonly handle: Timer } | undefined;
  private turnDue = false;
  private throttled = false;
  private blocked = false;
  private ended = false;
  private released = false;
  /** Its part of what the pool holds. */
  private held = 0;

  constructor(
    readonly connection: Connection<P>,
    readonly remote: string,
    private readonly clock: Clock,
    private readonly outlet: Outlet,
  ) {
    super();
    this.schedule();
  }

  write(chunks: readonly Uint8Array[]): boolean {
    if (this.ended || this.released) return true;
    for (const chunk of chunks) this.connection.write(chunk);
    this.schedule();
    this.blocked = this.connection.queued >= HIGH_WATER;
    return !this.blocked;
  }

  end(): void {
    this.ended = true;
    this.connection.end();
    this.schedule();
  }

  destroy(error?: Error): void {
    for (const datagram of this.connection.abort(this.clock.now())) this.outlet.send(datagram);
    this.release(error);
  }

  /** For its port. */
  receive(packet: P): void {
    this.connection.limitTo(this.outlet.windows.window);
    this.connection.receive(packet, this.clock.now());
    this.deliver();
    this.account();
    this.schedule();
  }

  protected throttle(paused: boolean): void {
    this.throttled = paused;
    if (!paused) this.schedule();
  }

  private deliver(): void {
    while (!this.released && (!this.throttled || this.ended)) {
      const chunk = this.connection.read();
      if (!chunk) return;
      if (!this.ended) this.received(chunk);
    }
  }

  private account(): void {
    const held = this.released ? 0 : this.connection.held;
    this.outlet.windows.held += held - this.held;
    this.held = held;
  }

  private readonly schedule = (): void => {
    if (this.turnDue || this.released) return;
    this.turnDue = true;
    // After I/O, so that an acknowledgement that waits in the socket is read before it is given up for lost.
    this.clock.nextTurn(this.turn);
  };

  private readonly turn = (): void => {
    const { connection } = this;
    this.turnDue = false;
    this.deliver();
    const now = this.clock.now();
    connection.limitTo(this.outlet.windows.window);
    for (const datagram of connection.flush(now)) this.outlet.send(datagram);
    this.account();
    if (connection.state === 'closed') {
      this.finish();
      return;
    }
    this.wakeAt(connection.deadline, now);
    if (this.blocked && connection.queued < HIGH_WATER) {
      this.blocked = false;
      this.drained();
    }
  };

  /** A timer that is too early stays: that costs one idle turn, where moving it would cost something with every packet. */
  private wakeAt(at: number, now: number): void {
    if (this.timer && this.timer.at <= at) return;
    this.timer?.handle.cancel();
    const handle = this.clock.after(Math.max(1, Math.ceil(at - now)), () => {
      this.timer = undefined;
      this.schedule();
    });
    this.timer = { at, handle };
  }

  private finish(): void {
    const { failure } = this.connection;
    if (failure) {
      const problem = failure === 'reset' ? 'reset the connection' : `was silent for ${SILENCE / 1000} s`;
      this.release(new PeerbusError('PEER_CLOSED', `${this.remote} ${problem}.`));
      return;
    }
    // A paused reader finds the rest in the pipe's backlog.
    for (let chunk = this.connection.read(); chunk && !this.ended; chunk = this.connection.read()) this.received(chunk);
    this.release(undefined);
  }

  private release(error: Error | undefined): void {
    if (this.released) return;
    this.released = true;
    this.timer?.handle.cancel();
    this.account();
    this.outlet.release(error);
    queueMicrotask(() => this.closed(error));
  }
}
