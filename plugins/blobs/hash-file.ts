import { PeerbusError } from '../../src/core.js';
import { readAt, withFile } from './chunk-io.js';
import { notAFile, shown } from './file-errors.js';
import { checkSize } from './options.js';
import type { Services } from './services.js';
import { CHUNK_SIZE, Tree } from './tree.js';

/** Chunks in one read. */
const BLOCK = 16;

/** Reads a whole file, and gives its tree. */
export function hashFile(
  { cryptography, settings }: Services,
  path: string,
  signal: AbortSignal,
  onProgress: (bytes: number, size: number) => void,
): Promise<Tree> {
  return withFile(path, async (file) => {
    const before = await file.stat({ bigint: true });
    if (!before.isFile()) throw notAFile(path);
    const size = Number(before.size);
    checkSize(shown(path), size, settings);
    const tree = new Tree(cryptography, size);
    const buffer = new Uint8Array(Math.min(BLOCK * CHUNK_SIZE, size + 1));
    let read = 0;
    for (let first = 0; first < tree.count; first += BLOCK) {
      signal.throwIfAborted();
      const block = await readAt(file, buffer, first * CHUNK_SIZE);
      for (let place = 0; place < Math.min(BLOCK, tree.count - first); place++) {
        tree.append(first + place, block.subarray(place * CHUNK_SIZE, (place + 1) * CHUNK_SIZE));
      }
      read += block.length;
      onProgress(read, size);
    }
    const after = await file.stat({ bigint: true });
    if (read === size && after.size === before.size && after.mtimeNs === before.mtimeNs) return tree;
    throw new PeerbusError('FILE_CHANGED', `${shown(path)} changed while it was read. Share it once it is written.`);
  });
}
