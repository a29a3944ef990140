import { type Clock, PeerbusError, type RunningHash, type Timer } from '../../src/core.js';
import type { Channel } from './channel.js';
import { quoted, type Step } from './definition.js';
import { Latch, type Lifeline } from './lifeline.js';
import type { Source } from './source.js';
import type { Digest } from './transcript.js';
import { FRAME, violation, wire } from './wire.js';

/** The most that one frame carries, so that a large chunk is not copied whole. */
const MAX_CHUNK = 256 * 1024;
/** The reader tells of its progress this many times within a timeout, at most. */
const REPORTS_PER_TIMEOUT = 8;

/** What a body needs of its dialogue. */
export interface Passage {
  readonly step: Step;
  readonly channel: Channel;
  readonly lifeline: Lifeline;
  readonly hash: RunningHash;
}

/** Hashes and counts a body as it passes. */
class Tally {
  size = 0;

  constructor(private readonly passage: Passage) {}

  add(bytes: Uint8Array): void {
    const { step, hash, lifeline } = this.passage;
    this.size += bytes.length;
    if (this.size > step.maxBodySize) {
      const problem = `The body of ${quoted(step.name)} is over its limit of ${step.maxBodySize} B`;
      throw new PeerbusError('MESSAGE_TOO_LARGE', `${problem}. Raise maxBodySize at both ends.`);
    }
    hash.update(bytes);
    lifeline.touch();
  }

  digest(): Digest {
    return { bodyHash: this.passage.hash.digest(), bodySize: this.size };
  }
}

/** A body on its way out. */
export class OutgoingBody {
  private readonly tally: Tally;
  private readonly read = new Latch();
  private reported = 0;
  private written = false;

  /** @param finished Called when the peer has read all of it, before any later frame is looked at. */
  constructor(
    private readonly passage: Passage,
    private readonly finished: (digest: Digest) => void,
  ) {
    this.tally = new Tally(passage);
  }

  /** Resolves when the peer has read all of it. */
  async send(source: Source, begun: Promise<void>): Promise<void> {
    const { channel, lifeline } = this.passage;
    // The first read does not wait for room, since a Node stream that fails unread would end the process.
    let [next] = await lifeline.guard(Promise.all([source.next(), begun]));
    for (; !next.done; next = await lifeline.guard(source.next())) await this.write(next.value);
    this.written = true;
    await lifeline.guard(Promise.all([channel.write(FRAME.bodyEnd), this.read.opened]));
  }

  /** Buffers on the way hide a slow reader's progress, so it reports that. */
  progressed(read: number): void {
    if (!(Number.isInteger(read) && read > this.reported && read <= this.tally.size)) {
      throw violation('a report of progress is untrue');
    }
    this.reported = read;
    this.passage.lifeline.touch();
  }

  confirmed(): void {
    if (!this.written) throw violation('a body was confirmed before its end');
    this.finished(this.tally.digest());
    this.read.open();
  }

  private async write(chunk: unknown): Promise<void> {
    const { channel, lifeline, step } = this.passage;
    if (!(chunk instanceof Uint8Array)) {
      throw new PeerbusError('ENCODE_FAILED', `The body of ${quoted(step.name)} takes only Uint8Array chunks.`);
    }
    for (let offset = 0; offset < chunk.length; offset += MAX_CHUNK) {
      const piece = chunk.subarray(offset, offset + MAX_CHUNK);
      this.tally.add(piece);
      await lifeline.guard(channel.write(FRAME.chunk, piece));
    }
  }
}

/** A body on its way in. Nothing is read from the link until the application asks for it. */
export class IncomingBody {
  private readonly tally: Tally;
  private left = 0;
  private reported = 0;
  private pause: Timer | undefined;

  constructor(
    private readonly passage: Passage,
    private readonly clock: Clock,
    private readonly timeout: number,
  ) {
    this.tally = new Tally(passage);
  }

  /** The next piece, or after the last one the digest. */
  async read(): Promise<Uint8Array | Digest> {
    const { channel } = this.passage;
    if (this.left === 0) {
      const header = await channel.header();
      if (header?.kind === FRAME.bodyEnd && header.length === 0) {
        this.pause?.cancel();
        return this.tally.digest();
      }
      if (header?.kind !== FRAME.chunk || header.length === 0) throw violation('a body was cut short');
      this.left = header.length;
    }
    const piece = await channel.some(this.left);
    this.left -= piece.length;
    this.tally.add(piece);
    if (!this.pause) this.report();
    return piece;
  }

  private report(): void {
    const { channel, lifeline } = this.passage;
    this.pause = undefined;
    if (this.reported === this.tally.size || lifeline.failure) return;
    this.reported = this.tally.size;
    // A failure of the stream shows at the next read.
    channel.write(FRAME.progress, wire.Progress.encode({ read: this.reported }).finish()).catch(() => {});
    this.pause = this.clock.after(this.timeout / REPORTS_PER_TIMEOUT, () => this.report());
  }
}
