import { bytesToHex } from '@noble/hashes/utils.js';
import { type Cryptography, concat } from '../../src/core.js';
import { equalBytes } from '../primitives/index.js';

/** Every chunk but the last has this many bytes. */
export const CHUNK_SIZE = 64 * 1024;
export const HASH_SIZE = 32;
/** A head is the size of a blob in 8 big-endian bytes, and then its root. */
export const HEAD_SIZE = 8 + HASH_SIZE;

// No input of one kind can be read as one of another.
const LEAF = Uint8Array.of(0);
const INNER = Uint8Array.of(1);
const BLOB = concat([Uint8Array.of(2), new TextEncoder().encode('peerbus/blob/1')]);

/** All that a tree needs of `Cryptography`. */
export type Hasher = Pick<Cryptography, 'sha256'>;

/** A chunk, with what ties it to the root. */
export interface ProvenChunk {
  readonly index: number;
  readonly data: Uint8Array;
  readonly proof: Uint8Array;
}

/** Whether this is the head of that blob. Nothing in a head may be believed before this. */
export function isHeadOf(hasher: Hasher, head: Uint8Array, hash: string): boolean {
  return head.length === HEAD_SIZE && hashOf(hasher, head) === hash;
}

export function sizeIn(head: Uint8Array): number {
  return Number(new DataView(head.buffer, head.byteOffset).getBigUint64(0));
}

/** The Merkle tree of a blob, with as many of its nodes as have been proven. An empty blob has one empty chunk. */
export class Tree {
  /** How many chunks there are. */
  readonly count: number;
  /** The nodes of each level, from the leaves to the root. A last node with no sibling moves up as it is. */
  private readonly levels: Uint8Array[] = [];

  /** A tree of which nothing is known: `append` each of its chunks. */
  constructor(
    private readonly hasher: Hasher,
    readonly size: number,
  ) {
    this.count = Math.max(1, Math.ceil(size / CHUNK_SIZE));
    for (let width = this.count; ; width = Math.ceil(width / 2)) {
      this.levels.push(new Uint8Array(width * HASH_SIZE));
      if (width === 1) break;
    }
  }

  /** A tree that knows only its root. */
  static fromHead(hasher: Hasher, head: Uint8Array): Tree {
    const tree = new Tree(hasher, sizeIn(head));
    tree.node(tree.depth, 0).set(head.subarray(HEAD_SIZE - HASH_SIZE));
    return tree;
  }

  /** The most siblings in a proof. */
  get depth(): number {
    return this.levels.length - 1;
  }

  get head(): Uint8Array {
    const size = new DataView(new ArrayBuffer(8));
    size.setBigUint64(0, BigInt(this.size));
    return concat([new Uint8Array(size.buffer), this.node(this.depth, 0)]);
  }

  /** The name of the blob. */
  get hash(): string {
    return hashOf(this.hasher, this.head);
  }

  sizeOf(index: number): number {
    return Math.min(CHUNK_SIZE, this.size - index * CHUNK_SIZE);
  }

  /** Takes a chunk on trust. They must come in order, so that each inner node is made as its last leaf comes. */
  append(index: number, data: Uint8Array): void {
    let hash = this.hasher.sha256(LEAF, data);
    for (let level = 0; level <= this.depth; level++) {
      const place = index >> level;
      this.node(level, place).set(hash);
      if (place % 2 === 1) hash = this.hasher.sha256(INNER, this.node(level, place - 1), hash);
      else if (index < this.count - 1) return;
    }
  }

  /**
   * Checks a chunk against the root. Only if it holds are the nodes on its way kept, so that it can be proven again.
   */
  accept({ index, data, proof }: ProvenChunk): boolean {
    if (index >= this.count || data.length !== this.sizeOf(index)) return false;
    const leaf = this.hasher.sha256(LEAF, data);
    const learnt: [node: Uint8Array, hash: Uint8Array][] = [[this.node(0, index), leaf]];
    let hash = leaf;
    let offset = 0;
    for (let level = 0; level < this.depth; level++) {
      const place = index >> level;
      const sibling = this.node(level, place ^ 1);
      if (sibling.length === 0) continue;
      const given = proof.subarray(offset, offset + HASH_SIZE);
      offset += HASH_SIZE;
      learnt.push([sibling, given]);
      hash = place % 2 === 0 ? this.hasher.sha256(INNER, hash, given) : this.hasher.sha256(INNER, given, hash);
    }
    if (offset !== proof.length || !equalBytes(hash, this.node(this.depth, 0))) return false;
    for (const [node, value] of learnt) node.set(value);
    return true;
  }

  /** Whether these are the bytes of a chunk that has been appended or accepted. */
  matches(index: number, data: Uint8Array): boolean {
    return equalBytes(this.hasher.sha256(LEAF, data), this.node(0, index));
  }

  /** The proof of a chunk that has been accepted. For any other, only its length is right. */
  proofOf(index: number): Uint8Array {
    return concat(this.levels.map((_, level) => this.node(level, (index >> level) ^ 1)));
  }

  /** A view of one node, which is empty past the end of its level. */
  private node(level: number, place: number): Uint8Array {
    return (this.levels[level] ?? new Uint8Array(0)).subarray(place * HASH_SIZE, (place + 1) * HASH_SIZE);
  }
}

function hashOf(hasher: Hasher, head: Uint8Array): string {
  return bytesToHex(hasher.sha256(BLOB, head));
}
