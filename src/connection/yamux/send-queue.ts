import type { Pacer } from '../pacer.js';
import { HEADER_SIZE } from './frame.js';
import type { YamuxStream } from './stream.js';

/** One write to the pipe carries about this much, which bounds what an urgent message can get stuck behind. */
const BATCH_SIZE = 128 * 1024;
/** The stream that has waited longest is passed over this many times at most, so that none starves. */
const MAX_PASSED_OVER = 15;

/** Decides what goes out next: by priority, and in turn within a priority. */
export class SendQueue {
  private streams: YamuxStream[] = [];
  private passedOver = 0;

  get isEmpty(): boolean {
    return this.streams.length === 0;
  }

  add(stream: YamuxStream): void {
    if (stream.scheduled) return;
    stream.scheduled = true;
    this.streams.push(stream);
  }

  /** Lets go of a stream that has ended, which would else stay for as long as the pipe is blocked. */
  remove(stream: YamuxStream): void {
    const index = stream.scheduled ? this.streams.lastIndexOf(stream) : -1;
    if (index >= 0) this.streams.splice(index, 1);
    stream.scheduled = false;
  }

  /** Appends the next batch to `frames`, and returns the streams whose data it holds. What `pacer` holds back stays. */
  takeBatch(frames: Uint8Array[], pacer: Pacer | undefined): YamuxStream[] {
    const waiting = this.streams;
    this.streams = [];
    for (const stream of waiting) {
      stream.takeSignals(frames);
      this.requeue(stream);
    }

    const served: YamuxStream[] = [];
    for (let size = 0; size < BATCH_SIZE && this.streams.length > 0; ) {
      const allowed = pacer?.allowance();
      const stream = allowed === 0 ? this.takeUnpaced() : this.takeNext();
      if (!stream) break;
      const length = stream.takeData(frames, stream.paced ? allowed : undefined);
      if (stream.paced) pacer?.spend(HEADER_SIZE + length);
      size += length;
      if (!served.includes(stream)) served.push(stream);
      this.requeue(stream);
    }
    return served;
  }

  private requeue(stream: YamuxStream): void {
    stream.scheduled = stream.sendable;
    if (stream.scheduled) this.streams.push(stream);
  }

  private takeUnpaced(): YamuxStream | undefined {
    const index = this.streams.findIndex((stream) => !stream.paced);
    return index < 0 ? undefined : this.streams.splice(index, 1)[0];
  }

  private takeNext(): YamuxStream {
    const streams = this.streams;
    let best = 0;
    for (let index = 1; index < streams.length; index++) {
      if ((streams[index] as YamuxStream).priority < (streams[best] as YamuxStream).priority) best = index;
    }
    if (best === 0 || ++this.passedOver > MAX_PASSED_OVER) best = this.passedOver = 0;
    return (best === 0 ? streams.shift() : streams.splice(best, 1)[0]) as YamuxStream;
  }
}
