import type { Slot } from './message-table.js';
import { rlp } from './rlp.js';
import { LIST, RlpReader } from './rlp-reader.js';
import { headerSize, putHeader, RlpWriter } from './rlp-writer.js';

/** The most that an id and the list around it add to a value. */
export const ID_OVERHEAD = 16;
const MAX_ID_SIZE = 8;
/** Every message id is below this. */
const SLOTS = 2 ** 16;

/**
 * Puts ids on one link's requests and replies, and takes them off. The core's ids have 32 bits, and a peer's have 64.
 * One that goes out also names the message that must answer it, so that no other can, and nothing has to be remembered.
 */
export class RequestIds {
  /** By the id that the core was given: the peer's own, encoded. The core answers or fails each request. */
  private readonly theirs = new Map<number, Uint8Array>();
  private last = 0;

  /** The payload of a request or a reply. */
  wrap(slot: Slot, id: number, value: Uint8Array): Uint8Array {
    const reader = new RlpReader(value);
    if (slot.idInside) reader.enter();
    const writer = new RlpWriter();
    const start = writer.enter();
    if (slot.type.kind === 'request') writer.number(id * SLOTS + slot.replyId);
    // The core replies only to a request that it was given, and only once.
    else writer.raw(this.theirs.get(id) as Uint8Array);
    writer.raw(value.subarray(reader.at));
    writer.leave(start);
    return writer.result;
  }

  /** The core's id for a request or a reply, and its value. A reply to nothing that was asked has the id 0. */
  unwrap(slot: Slot, payload: Uint8Array): { id: number; value: Uint8Array } {
    const reader = new RlpReader(payload);
    reader.enter();
    if (reader.end < payload.length) throw new Error('bytes follow the item');
    const idAt = reader.at;
    const digits = rlp.bytes.read(reader);
    if (digits.length > MAX_ID_SIZE) throw new Error('a request id has more than 64 bits');

    let id: number;
    if (slot.type.kind === 'request') {
      id = ++this.last;
      this.theirs.set(id, new Uint8Array(payload.subarray(idAt, reader.at)));
    } else {
      const number = digits.reduce((sum, digit) => sum * 256 + digit, 0);
      id = number % SLOTS === slot.id ? Math.floor(number / SLOTS) : 0;
    }
    if (!slot.idInside) return { id, value: payload.subarray(reader.at) };
    // The shorter list's header fits where the old one and the id were.
    const length = payload.length - reader.at;
    const start = reader.at - headerSize(length);
    putHeader(payload, start, LIST, length);
    return { id, value: payload.subarray(start) };
  }

  /** A request of the peer's has been answered, or never will be. */
  forget(id: number): void {
    this.theirs.delete(id);
  }
}
