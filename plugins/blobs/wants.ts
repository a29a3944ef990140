import { hexToBytes } from '@noble/hashes/utils.js';
import type { Peer } from '../../src/core.js';
import type { RequestBounds } from '../downloader/index.js';
import { bytesOf, Want, type wire } from './messages.js';
import type { ProvenChunk } from './tree.js';

/** The requests for chunks that one peer has yet to meet. It is that peer's `state`. */
export class Wants {
  private readonly takers = new Map<number, (chunk: ProvenChunk) => void>();
  private lastId = 0;

  constructor(private readonly peer: Peer) {}

  /** Resolves to what the peer sent, unchecked. It holds one chunk more than was asked for at most. */
  async ask(hash: string, indexes: number[], bounds: RequestBounds): Promise<ProvenChunk[]> {
    this.lastId = (this.lastId + 1) >>> 0;
    const id = this.lastId;
    const chunks: ProvenChunk[] = [];
    let promised = indexes.length + 1;
    try {
      await new Promise<void>((resolve, reject) => {
        this.takers.set(id, (chunk) => {
          if (chunks.length <= indexes.length && chunks.push(chunk) >= promised) resolve();
        });
        bounds.signal.addEventListener('abort', () => reject(bounds.signal.reason));
        this.peer.request(Want, { id, hash: hexToBytes(hash), indexes }, bounds).then(({ count }) => {
          promised = Math.min(count ?? 0, indexes.length);
          if (chunks.length >= promised) resolve();
        }, reject);
      });
      return chunks;
    } finally {
      this.takers.delete(id);
    }
  }

  /** A chunk that nobody waits for is dropped: it may have crossed a cancellation. */
  receive({ id, index, data, proof }: wire.Chunk.$Properties): void {
    this.takers.get(id ?? 0)?.({ index: index ?? 0, data: bytesOf(data), proof: bytesOf(proof) });
  }
}
