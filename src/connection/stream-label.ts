import { concat } from '../platform/bytes.js';
import { STREAM_CODE } from './lane-format.js';
import { encodeUint32, readUint32 } from './uint32.js';
import type { StreamOwner, YamuxStream } from './yamux/stream.js';

/** The first bytes of a user's stream. */
export function streamLabel(id: number): Uint8Array {
  return concat([Uint8Array.of(STREAM_CODE), encodeUint32(id)]);
}

/** Owns a stream that the peer opened, until its first bytes have said what it is for. */
export class LabelReader implements StreamOwner {
  private readonly label: number[] = [];

  /** @param labelled Gives the stream its real owner, or resets it. `id` is 0 for a lane. */
  constructor(
    private readonly stream: YamuxStream,
    private readonly labelled: (stream: YamuxStream, code: number, id: number) => void,
  ) {}

  consume(chunk: Uint8Array): number {
    let taken = 0;
    while (taken < chunk.length && this.stream.owner === this) {
      this.label.push(chunk[taken++] as number);
      const code = this.label[0] as number;
      if (code === STREAM_CODE && this.label.length < 5) continue;
      this.stream.owner = undefined;
      this.labelled(this.stream, code, code === STREAM_CODE ? readUint32(Uint8Array.from(this.label), 1) : 0);
    }
    const rest = chunk.subarray(taken);
    return rest.length > 0 ? taken + (this.stream.owner?.consume(rest) ?? 0) : taken;
  }

  ended(): void {}

  wasReset(): void {}

  sent(): void {}
}
