import { allocate } from '#platform';
import { ByteQueue } from './byte-queue.js';

/** A body's own buffer is made once this share of it has come, so that an announced length alone allocates nothing. */
const EARNEST = 1 / 8;

/**
 * Joins a body that comes in several chunks. Most of a large one is copied to its place as it comes, so that those
 * chunks can be freed while their memory is warm: see `Pipe.dispose`.
 */
export class SplitBody {
  private early: ByteQueue | undefined;
  private whole: Uint8Array | undefined;
  private filled = 0;

  constructor(private readonly length: number) {}

  /** The bytes that it holds. */
  get size(): number {
    return this.whole?.length ?? this.early?.length ?? 0;
  }

  /** Adds the next piece, and says whether it may have kept a reference to it. */
  add(piece: Uint8Array): boolean {
    if (this.size + piece.length < this.length * EARNEST) {
      this.early ??= new ByteQueue();
      this.early.keep(piece);
      return true;
    }
    this.place(this.bytes, piece);
    return false;
  }

  /** The body, which is valid once all of it has been added. */
  get bytes(): Uint8Array {
    if (!this.whole) {
      this.whole = allocate(this.length);
      while (this.early?.length) this.place(this.whole, this.early.shift());
    }
    return this.whole;
  }

  private place(whole: Uint8Array, piece: Uint8Array): void {
    whole.set(piece, this.filled);
    this.filled += piece.length;
  }
}
