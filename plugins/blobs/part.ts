import { type FileHandle, lstat, open, rename, rm, statfs } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { PeerbusError } from '../../src/core.js';
import { type RawChunk, readAt, readChunks, withFile, writeAt, writeChunks } from './chunk-io.js';
import { ChunkSet } from './chunk-set.js';
import { ifAbsent, shown } from './file-errors.js';
import { HASH_SIZE, HEAD_SIZE, type ProvenChunk, type Tree } from './tree.js';

const VERSION = 1;
const NAME = Buffer.from('peerbus-part');
/** The start of the file of proofs. */
const MAGIC = Buffer.of(...NAME, VERSION);
const HEADER_SIZE = MAGIC.length + HEAD_SIZE;
/** Records that are checked at once. */
const BLOCK = 16;

/** The folder in which a fetch to `target` works. */
export function folderOf(target: string): string {
  return `${target}.peerbus-part`;
}

/**
 * The head of the blob that an earlier fetch to `target` left unfinished. It may be damaged. Throws `FORMAT_TOO_NEW`.
 */
export function storedHead(target: string): Promise<Uint8Array | undefined> {
  return withFile(join(folderOf(target), 'proofs'), async (file) => {
    const header = await readAt(file, new Uint8Array(HEADER_SIZE), 0);
    const version = NAME.equals(header.subarray(0, NAME.length)) ? (header[NAME.length] ?? 0) : 0;
    if (version > VERSION) {
      const problem = `${shown(folderOf(target))} has format ${version}, and this release reads format ${VERSION}`;
      throw new PeerbusError('FORMAT_TOO_NEW', `${problem}. Upgrade peerbus, or remove that folder to start afresh.`);
    }
    return MAGIC.equals(header.subarray(0, MAGIC.length)) ? header.subarray(MAGIC.length) : undefined;
  }).catch(ifAbsent);
}

/** Deletes what a fetch to `target` has stored. The caller holds the lock. */
export async function removePart(target: string): Promise<void> {
  for (const name of ['data', 'proofs']) await rm(join(folderOf(target), name), { force: true });
}

/**
 * An unfinished blob on the disk: the chunks in their places, and a log of their proofs. Nothing in it is believed
 * until it has been checked against the root again, so no write needs to be durable before the last.
 */
export class Part {
  readonly chunks = new ChunkSet();
  /** The bytes of those chunks. */
  bytes = 0;

  private readonly recordSize: number;
  private logEnd = HEADER_SIZE;

  private constructor(
    private readonly target: string,
    readonly tree: Tree,
    private readonly data: FileHandle,
    private readonly proofs: FileHandle,
  ) {
    this.recordSize = 4 + tree.depth * HASH_SIZE;
  }

  /** Opens the files, or makes them. The caller holds the lock. */
  static async open(target: string, tree: Tree): Promise<Part> {
    const data = await openOrMake(join(folderOf(target), 'data'));
    try {
      return new Part(target, tree, data, await openOrMake(join(folderOf(target), 'proofs')));
    } catch (thrown) {
      await data.close();
      throw thrown;
    }
  }

  /** Takes up every logged chunk that still passes its proof. */
  async recover(signal: AbortSignal, onProgress: () => void): Promise<void> {
    const { tree, recordSize } = this;
    for (;;) {
      signal.throwIfAborted();
      const block = Buffer.alloc(BLOCK * recordSize);
      // A record that was cut short is written over.
      const records = Math.floor((await readAt(this.proofs, block, this.logEnd)).length / recordSize);
      if (records === 0) return;
      this.logEnd += records * recordSize;
      const proofs = new Map<number, Uint8Array>();
      for (let start = 0; start < records * recordSize; start += recordSize) {
        const index = block.readUint32BE(start);
        if (index < tree.count) proofs.set(index, block.subarray(start + 4, start + 4 + tree.proofOf(index).length));
      }
      for (const { index, data } of await this.read([...proofs.keys()])) {
        const proof = proofs.get(index);
        if (proof && !this.chunks.has(index) && tree.accept({ index, data, proof })) this.count({ index, data });
      }
      onProgress();
    }
  }

  /** Fails now, and not after a long transfer, if the rest will not fit. */
  async reserve(): Promise<void> {
    const { size, head } = this.tree;
    const disk = await statfs(folderOf(this.target)).catch(() => undefined);
    // Some file systems report nothing.
    const free = disk?.blocks ? disk.bsize * (process.geteuid?.() === 0 ? disk.bfree : disk.bavail) : undefined;
    const stats = await this.data.stat();
    const needed = size - Math.max(this.bytes, 512 * (stats.blocks || 0));
    if (free !== undefined && free < needed) {
      const problem = `Cannot write ${shown(this.target)}: it needs ${needed} B more, and the disk has ${free} B free`;
      throw new PeerbusError('DISK_FULL', `${problem}. Free some space, and fetch again.`);
    }
    await writeAt(this.proofs, [MAGIC, head], 0);
    await this.data.truncate(size);
  }

  read(indexes: readonly number[]): Promise<RawChunk[]> {
    return readChunks(this.data, this.tree, indexes);
  }

  /** Stores chunks that the tree has accepted. The proofs go first, so that no chunk is on the disk without its own. */
  async write(chunks: readonly ProvenChunk[]): Promise<void> {
    const records = Buffer.alloc(chunks.length * this.recordSize);
    for (const [place, { index, proof }] of chunks.entries()) {
      records.writeUint32BE(index, place * this.recordSize);
      records.set(proof, place * this.recordSize + 4);
    }
    await writeAt(this.proofs, [records], this.logEnd);
    this.logEnd += records.length;
    await writeChunks(this.data, chunks);
  }

  /** Notes a chunk that is on the disk. */
  count({ index, data }: RawChunk): void {
    this.chunks.add(index);
    this.bytes += data.length;
  }

  /** Moves the whole blob to its target, which keeps its permissions if it was there before. */
  async finish(): Promise<void> {
    const path = join(folderOf(this.target), 'data');
    const replaced = await lstat(this.target).catch(ifAbsent);
    if (replaced?.isFile()) await this.data.chmod(replaced.mode & 0o777).catch(() => {});
    await this.data.sync();
    const [ours, there] = [await this.data.stat({ bigint: true }), await lstat(path, { bigint: true }).catch(ifAbsent)];
    if (ours.ino !== there?.ino || ours.size !== BigInt(this.tree.size)) {
      throw new PeerbusError('FILE_CHANGED', `${shown(path)} was removed or changed during the fetch. Fetch again.`);
    }
    await rename(path, this.target);
    // Not every system can sync a folder, and the file is whole either way.
    await withFile(dirname(this.target), (folder) => folder.sync()).catch(() => {});
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.data.close(), this.proofs.close()]);
  }
}

async function openOrMake(path: string): Promise<FileHandle> {
  return (await open(path, 'r+').catch(ifAbsent)) ?? open(path, 'wx+');
}
