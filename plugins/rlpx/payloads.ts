import { type Payload, PeerbusError } from '../../src/core.js';
import { dataSize, MAX_FRAME_SIZE } from './frames.js';
import type { Slot } from './message-table.js';
import { ID_OVERHEAD, RequestIds } from './request-ids.js';
import { compress, inflate } from './snappy.js';

/** A broadcast is compressed once for all links. */
const compressed = new WeakMap<Payload, Uint8Array>();

/** Turns encoded values into the payloads of one link's frames, and back: request ids, snappy, and size limits. */
export class Payloads {
  readonly ids = new RequestIds();

  /** @param defaultLimit For a type with no `maxSize`. */
  constructor(
    private readonly snappy: boolean,
    private readonly defaultLimit: number,
  ) {}

  /** The result shares no memory with `plain`. */
  pack(plain: Uint8Array): Uint8Array {
    return this.snappy ? compress(plain) : new Uint8Array(plain);
  }

  outgoing(slot: Slot, id: number, payload: Payload): Uint8Array {
    const { kind, name } = slot.type;
    const packed = kind === 'message' ? this.packOnce(payload) : this.pack(this.withId(slot, id, payload.bytes));
    if (Math.max(dataSize({ id: slot.id, payload: packed }), payload.bytes.length + ID_OVERHEAD) > MAX_FRAME_SIZE) {
      throw new PeerbusError('MESSAGE_TOO_LARGE', `'${name}' is over the 16 MiB that RLPx can carry. Split it.`);
    }
    return packed;
  }

  /** Throws for what is malformed, or too large. */
  incoming(slot: Slot, payload: Uint8Array): { id: number; value: Uint8Array } {
    const { kind, name, maxSize = this.defaultLimit } = slot.type;
    try {
      const bound = Math.min(MAX_FRAME_SIZE, kind === 'message' ? maxSize : maxSize + ID_OVERHEAD);
      const plain = this.snappy ? inflate(payload, bound) : payload;
      const read = kind === 'message' ? { id: 0, value: plain } : this.ids.unwrap(slot, plain);
      if (read.value.length <= maxSize) return read;
      throw new Error(`a message has ${read.value.length} bytes, over the limit of ${maxSize}`);
    } catch (cause) {
      throw new Error(`in ${kind === 'reply' ? 'the reply to ' : ''}'${name}', ${(cause as Error).message}`, { cause });
    }
  }

  private packOnce(payload: Payload): Uint8Array {
    if (!this.snappy) return payload.lasting();
    if (!payload.shared) return compress(payload.bytes);
    const packed = compressed.get(payload) ?? compress(payload.bytes);
    compressed.set(payload, packed);
    return packed;
  }

  private withId(slot: Slot, id: number, value: Uint8Array): Uint8Array {
    try {
      const plain = this.ids.wrap(slot, id, value);
      if (slot.type.kind === 'reply') this.ids.forget(id);
      return plain;
    } catch (cause) {
      const problem = `'${slot.type.name}' and its reply must be lists, since their capability has requestId: 'inside'`;
      throw new PeerbusError('ENCODE_FAILED', `${problem}.`, { cause });
    }
  }
}
