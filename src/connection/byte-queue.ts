import { allocate } from '#platform';
import { concat, EMPTY, view } from '../platform/bytes.js';
import { returnSlab, SLAB_SIZE, takeSlab } from './slab-pool.js';

const MIN_SLAB = 128;
/** Below this size, a list entry costs more than a copy. */
const SMALL_CHUNK = 1024;

/**
 * A first-in, first-out queue of bytes. Large chunks are kept by reference, and small writes are packed into slabs.
 * What leaves the queue belongs to the taker, and an empty queue holds no slab.
 */
export class ByteQueue {
  /** How many bytes it holds. */
  length = 0;

  private chunks: (Uint8Array | undefined)[] | undefined;
  private head = 0;
  /** The tail of the queue is `slab[slabStart..slabEnd]`, which comes after all of `chunks`. */
  private slab = EMPTY;
  private slabStart = 0;
  private slabEnd = 0;
  private nextSlabSize = MIN_SLAB;

  /** How many bytes have been removed, and each pooled slab with the count at which its last byte will have been. */
  private removed = 0;
  private retired: { readonly slab: Uint8Array; readonly end: number }[] | undefined;

  /** @param pooled Whether it draws on the slab pool. If so, what leaves it is valid only until `recycle`. */
  constructor(private readonly pooled = false) {}

  /** Appends `chunk` by reference. It must not change afterwards. */
  push(chunk: Uint8Array): void {
    if (chunk.length === 0) return;
    this.sealSlab();
    this.enlist(chunk);
    this.length += chunk.length;
  }

  /** Appends a copy of `bytes`. */
  copy(bytes: Uint8Array): void {
    if (bytes.length > SLAB_SIZE / 4) {
      if (this.pooled) this.copyAcrossSlabs(bytes);
      else this.push(concat([bytes]));
      return;
    }
    if (this.slabEnd + bytes.length > this.slab.length) this.startSlab(bytes.length);
    this.slab.set(bytes, this.slabEnd);
    this.slabEnd += bytes.length;
    this.length += bytes.length;
  }

  /** Appends a received chunk. A sliver is copied, so that a peer cannot pin a large buffer with each few bytes. */
  keep(chunk: Uint8Array): void {
    if (isSliver(chunk)) this.copy(chunk);
    else this.push(chunk);
  }

  /** Appends an unsigned LEB128 number. */
  varint(value: number): void {
    if (this.slabEnd + 8 > this.slab.length) this.startSlab(8);
    const slab = this.slab;
    let end = this.slabEnd;
    let rest = value;
    while (rest > 0x7f) {
      slab[end++] = (rest & 0x7f) | 0x80;
      rest = Math.floor(rest / 0x80);
    }
    slab[end++] = rest;
    this.length += end - this.slabEnd;
    this.slabEnd = end;
  }

  /** The first piece, which stays in the queue. */
  peek(): Uint8Array {
    if (!this.chunks) this.sealSlab();
    return this.chunks?.[this.head] ?? EMPTY;
  }

  /** Removes the first piece, or `max` bytes of it, without copying. An empty queue gives no bytes. */
  shift(max: number = Number.POSITIVE_INFINITY): Uint8Array {
    if (!this.chunks) this.sealSlab();
    const chunks = this.chunks;
    let piece = chunks?.[this.head];
    if (!chunks || !piece) return EMPTY;

    if (piece.length > max) {
      chunks[this.head] = view(piece, max);
      piece = view(piece, 0, max);
    } else {
      chunks[this.head++] = undefined;
      this.compact(chunks);
    }
    this.length -= piece.length;
    this.removed += piece.length;
    if (this.length === 0) this.dropSlab();
    return piece;
  }

  /** Removes `length` bytes as pieces, appending them to `pieces`. The queue must hold that many. */
  shiftInto(pieces: Uint8Array[], length: number): Uint8Array[] {
    if (length > this.length) throw new RangeError(`Cannot take ${length} B from a queue of ${this.length} B.`);
    for (let left = length; left > 0; ) {
      const piece = this.shift(left);
      pieces.push(piece);
      left -= piece.length;
    }
    return pieces;
  }

  /** Removes `length` bytes as one array, which is a copy only if they lay in several pieces. */
  take(length: number): Uint8Array {
    return length > 0 && this.peek().length >= length ? this.shift(length) : concat(this.shiftInto([], length));
  }

  /** Drops everything. */
  clear(): void {
    this.chunks = undefined;
    this.head = 0;
    this.length = 0;
    this.dropSlab();
    this.retired = undefined;
  }

  /** Gives the pool the slabs whose bytes have all been removed. */
  recycle(): void {
    for (let oldest = this.retired?.[0]; oldest && oldest.end <= this.removed; oldest = this.retired?.[0]) {
      this.retired?.shift();
      returnSlab(oldest.slab);
    }
  }

  private copyAcrossSlabs(bytes: Uint8Array): void {
    for (let offset = 0; offset < bytes.length; ) {
      if (this.slabEnd === this.slab.length) this.startSlab(SLAB_SIZE);
      const size = Math.min(bytes.length - offset, this.slab.length - this.slabEnd);
      this.slab.set(view(bytes, offset, offset + size), this.slabEnd);
      this.slabEnd += size;
      this.length += size;
      offset += size;
    }
  }

  private retireSlab(): void {
    if (!this.pooled || this.slab.length !== SLAB_SIZE) return;
    this.retired ??= [];
    this.retired.push({ slab: this.slab, end: this.removed + this.length });
  }

  private enlist(chunk: Uint8Array): void {
    if (this.chunks) this.chunks.push(chunk);
    else this.chunks = [chunk];
  }

  private compact(chunks: (Uint8Array | undefined)[]): void {
    if (this.head === chunks.length) this.chunks = undefined;
    else if (this.head >= 64 && this.head * 2 >= chunks.length) chunks.splice(0, this.head);
    else return;
    this.head = 0;
  }

  private sealSlab(): void {
    if (this.slabEnd === this.slabStart) return;
    this.enlist(view(this.slab, this.slabStart, this.slabEnd));
    this.slabStart = this.slabEnd;
  }

  private startSlab(needed: number): void {
    this.sealSlab();
    this.retireSlab();
    const size = Math.max(needed, this.nextSlabSize);
    this.slab = this.pooled && size === SLAB_SIZE ? takeSlab() : allocate(size);
    this.nextSlabSize = Math.min(SLAB_SIZE, this.slab.length * 4);
    this.slabStart = this.slabEnd = 0;
  }

  /** The next slab is sized by how much of this one was used: small for a chat, large for a flood. */
  private dropSlab(): void {
    if (this.slab === EMPTY) return;
    this.retireSlab();
    this.nextSlabSize = Math.min(SLAB_SIZE, Math.max(MIN_SLAB, this.slabEnd * 2));
    this.slab = EMPTY;
    this.slabStart = this.slabEnd = 0;
  }
}

/** Whether keeping `chunk` would pin a buffer several times its size. */
function isSliver(chunk: Uint8Array): boolean {
  return chunk.length < SMALL_CHUNK || chunk.length * 4 < chunk.buffer.byteLength;
}
