import { allocate } from '#platform';

/** A writer that has held more is let go, and its buffer with it. */
const MAX_KEPT = 64 * 1024;

/** The parts of protobufjs's `Writer` that are used here. Before version 8 it has no `finishInto`. */
interface Writer {
  finish(): Uint8Array;
  readonly len?: number;
  finishInto?(bytes: Uint8Array): unknown;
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
    const { len } = writer;
    if (len === undefined || len > MAX_KEPT || !writer.finishInto || !writer.reset) return writer.finish();
    const bytes = allocate(len);
    writer.finishInto(bytes);
    writer.reset();
    idle = writer;
    return bytes;
  };
}
