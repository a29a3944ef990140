import { allocate } from '#platform';
import { view } from '../../platform/bytes.js';

/** A writer that has held more is let go, and its buffer with it. */
const MAX_KEPT = 64 * 1024;
/** Up to this length, a loop copies sooner than a view can be made. */
const MAX_LOOPED = 64;

/** The parts of protobufjs's `Writer` that are used here. Before version 8 it has no buffer. */
interface Writer {
  finish(): Uint8Array;
  readonly buf?: Uint8Array;
  readonly pos?: number;
  reset?(): unknown;
}

/** An `encode` that keeps its writer from one value to the next. A new one costs more than a small message does. */
export function reusingWriter<T>(type: { encode(value: T, writer?: Writer): Writer }): (value: T) => Uint8Array {
  let idle: Writer | undefined;
  return (value) => {
    const given = idle;
    // So one that a throw leaves half full is not used again, nor one in use by a getter that encodes.
    idle = undefined;
    const writer = type.encode(value, given);
    const { buf, pos } = writer;
    if (!buf || pos === undefined || pos > MAX_KEPT || !writer.reset) return writer.finish();
    const bytes = allocate(pos);
    if (pos > MAX_LOOPED) bytes.set(view(buf, 0, pos));
    else for (let index = 0; index < pos; index++) bytes[index] = buf[index] as number;
    writer.reset();
    idle = writer;
    return bytes;
  };
}
