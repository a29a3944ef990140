import { PeerbusError } from '../node/errors.js';
import type { Pipe, PipeReader } from './pipe.js';
import { protocolError } from './protocol-error.js';

/** Whoever reads the bytes of a link, whichever pipe brings them. */
export interface Successor extends PipeReader {
  /** Counted over all pipes. */
  readonly bytesReceived: number;
  /** Begins to read the new pipe. */
  start(): void;
}

/**
 * Reads the pipe that a link has left, up to the last byte that the peer wrote there, and only then lets the new one be
 * read. The peer gives the count over the new pipe, so nothing on the old path can cut it short unnoticed.
 */
export class Handover implements PipeReader {
  private total: number | undefined;
  private state: 'reading' | 'read' | 'failed' = 'reading';
  /** Why the new pipe ended before it gave the count. */
  private lost: Error | undefined;
  private oldEnd: { readonly error: Error | undefined } | undefined;

  /** @param onOver Called once the old pipe has been read and is gone. */
  constructor(
    private readonly old: Pipe,
    private readonly next: Pipe,
    private readonly reader: Successor,
    private readonly onOver: () => void,
  ) {}

  /** @param total How many bytes the peer had written when it left the old pipe. */
  begin(total: Promise<number>): void {
    this.old.attach(this);
    total.then(
      (count) => {
        this.total = count;
        this.check();
      },
      (error) => this.lose(error),
    );
  }

  /** The link has ended. */
  destroy(): void {
    this.old.destroy();
  }

  data(chunk: Uint8Array): void {
    if (this.state !== 'reading') return;
    this.reader.data(chunk);
    this.check();
  }

  drain(): void {}

  close(error?: Error): void {
    this.oldEnd = { error };
    if (this.state === 'read') this.onOver();
    else if (this.lost) this.fail(this.lost);
    else this.check();
  }

  private check(): void {
    if (this.state !== 'reading' || this.total === undefined) return;
    const missing = this.total - this.reader.bytesReceived;
    if (missing < 0) {
      this.fail(protocolError('the peer wrote on a connection that it had left'));
    } else if (missing === 0) {
      this.state = 'read';
      // The peer may have yet to read this end's last bytes, so the pipe is not destroyed.
      if (this.oldEnd) this.onOver();
      else this.old.end();
      this.reader.start();
    } else if (this.oldEnd) {
      const problem = `The link was moving to another connection when the old one ended, with ${missing} B still to come.`;
      this.fail(new PeerbusError('PEER_CLOSED', problem, { cause: this.oldEnd.error }));
    }
  }

  /** The link cannot go on. The old pipe is still read to its end, since the peer may have said why there. */
  private lose(error: Error): void {
    this.lost = error;
    if (this.oldEnd) this.fail(error);
    else this.old.end();
  }

  private fail(error: Error): void {
    if (this.state !== 'reading') return;
    this.state = 'failed';
    this.old.destroy();
    this.next.destroy();
    this.reader.close(error);
  }
}
