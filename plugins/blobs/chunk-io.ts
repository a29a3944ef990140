import { constants } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { concat } from '../../src/core.js';
import { CHUNK_SIZE, type Tree } from './tree.js';

/** A chunk as it lies in a file. */
export interface RawChunk {
  readonly index: number;
  readonly data: Uint8Array;
}

/** Opens a file for the time of `use`. A named pipe in its place does not block. */
export async function withFile<T>(path: string, use: (file: FileHandle) => Promise<T>): Promise<T> {
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    return await use(file);
  } finally {
    await file.close();
  }
}

/** Fills `buffer`, and returns the part that was filled before the file ended. */
export async function readAt(file: FileHandle, buffer: Uint8Array, position: number): Promise<Uint8Array> {
  let filled = 0;
  while (filled < buffer.length) {
    const { bytesRead } = await file.read(buffer, filled, buffer.length - filled, position + filled);
    if (bytesRead === 0) break;
    filled += bytesRead;
  }
  return buffer.subarray(0, filled);
}

/** A disk that fills up takes a part in silence, and says why only when it is given the rest. */
export async function writeAt(file: FileHandle, pieces: readonly Uint8Array[], position: number): Promise<void> {
  const size = pieces.reduce((sum, { length }) => sum + length, 0);
  if (size === 0) return;
  const { bytesWritten } = await file.writev(pieces, position);
  if (bytesWritten < size) await writeAt(file, [concat(pieces).subarray(bytesWritten)], position + bytesWritten);
}

/** Reads chunks in the order given, neighbours in one call. One past the end of the file comes back short. */
export async function readChunks(file: FileHandle, tree: Tree, indexes: readonly number[]): Promise<RawChunk[]> {
  const chunks: RawChunk[] = [];
  for (const { first, members } of runsOf(indexes, (index) => index)) {
    const size = members.reduce((sum, index) => sum + tree.sizeOf(index), 0);
    const bytes = await readAt(file, Buffer.allocUnsafeSlow(size), first * CHUNK_SIZE);
    for (const [place, index] of members.entries()) {
      chunks.push({ index, data: bytes.subarray(place * CHUNK_SIZE, (place + 1) * CHUNK_SIZE) });
    }
  }
  return chunks;
}

export async function writeChunks(file: FileHandle, chunks: readonly RawChunk[]): Promise<void> {
  for (const { first, members } of runsOf(chunks, ({ index }) => index)) {
    const pieces = members.map(({ data }) => data);
    await writeAt(file, pieces, first * CHUNK_SIZE);
  }
}

function runsOf<T>(items: readonly T[], indexOf: (item: T) => number): { first: number; members: T[] }[] {
  const runs: { first: number; members: T[] }[] = [];
  for (const item of items) {
    const run = runs.at(-1);
    if (run && run.first + run.members.length === indexOf(item)) run.members.push(item);
    else runs.push({ first: indexOf(item), members: [item] });
  }
  return runs;
}
