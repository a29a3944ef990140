import { errnoOf } from '../primitives/index.js';
import { type RawChunk, readChunks, withFile } from './chunk-io.js';
import { ChunkSet } from './chunk-set.js';
import type { Part } from './part.js';
import { type Services, topicOf } from './services.js';
import type { ProvenChunk, Tree } from './tree.js';

/** Failures that mean that a file is no longer there. Any other may pass. */
const GONE = new Set(['ENOENT', 'ENOTDIR', 'EISDIR', 'ESPIPE']);

/** A file that is being served. */
export interface SharedFile {
  readonly hash: string;
  /** Absolute. */
  readonly path: string;
  readonly size: number;
}

/** What this node holds of one blob: whole files, or else an unfinished fetch. */
interface Holding {
  whole: Tree | undefined;
  readonly paths: Set<string>;
  part: Part | undefined;
}

/** The blobs that this node serves. Each chunk is checked as it is read, so that a changed file is never served. */
export class Shelf {
  private readonly holdings = new Map<string, Holding>();
  private readonly files = new Map<string, SharedFile>();
  private readonly announced = new Set<string>();

  constructor(
    private readonly services: Services,
    private readonly onLost: (file: SharedFile) => void,
  ) {}

  /** To be called when the node's addresses have changed. */
  announceAll(): void {
    for (const hash of this.holdings.keys()) void this.announce(hash);
  }

  list(): SharedFile[] {
    return [...this.files.values()];
  }

  hashAt(path: string): string | undefined {
    return this.files.get(path)?.hash;
  }

  find(hash: string): { tree: Tree; chunks: ChunkSet } | undefined {
    const { whole, part } = this.holdings.get(hash) ?? {};
    return whole ? { tree: whole, chunks: new ChunkSet([0, whole.count]) } : part;
  }

  /** Resolves once Kademlia, if there is one, has been told. */
  addFile(tree: Tree, path: string): Promise<void> {
    const { hash, size } = tree;
    if (this.hashAt(path) !== hash) this.removeFile(path);
    this.files.set(path, { hash, path, size });
    return this.change(hash, (holding) => {
      holding.whole = tree;
      holding.paths.add(path);
    });
  }

  removeFile(path: string): void {
    const file = this.files.get(path);
    if (!file) return;
    this.files.delete(path);
    void this.change(file.hash, (holding) => {
      holding.paths.delete(path);
      if (holding.paths.size === 0) holding.whole = undefined;
    });
  }

  /** Serves an unfinished fetch, or with `undefined` no longer. */
  setPart(hash: string, part: Part | undefined): void {
    void this.change(hash, (holding) => {
      holding.part = part;
    });
  }

  /** Those of the chunks that this node has, and that are sound. */
  async read(hash: string, indexes: readonly number[]): Promise<ProvenChunk[]> {
    const { clock, log } = this.services;
    const holding = this.holdings.get(hash);
    for (const path of holding?.paths ?? []) {
      const tree = holding?.whole;
      if (!tree) break;
      const held = indexes.filter((index) => index < tree.count);
      try {
        const chunks = proven(tree, await clock.track(withFile(path, (file) => readChunks(file, tree, held))));
        if (chunks.length === held.length) return chunks;
        this.lose(hash, path);
      } catch (thrown) {
        if (!GONE.has(errnoOf(thrown) ?? '')) log.debug({ path, err: thrown }, 'Could not read a shared file');
        else this.lose(hash, path);
      }
    }
    const part = holding?.part;
    if (!part) return [];
    const reading = part.read(indexes.filter((index) => part.chunks.has(index)));
    // The fetch may end, and close its files, at any time.
    return proven(part.tree, await clock.track(reading).catch(() => []));
  }

  private lose(hash: string, path: string): void {
    const file = this.files.get(path);
    if (file?.hash !== hash) return;
    this.removeFile(path);
    this.services.log.warn({ hash, path }, 'A shared file has changed or gone, and is no longer served');
    this.onLost(file);
  }

  private change(hash: string, edit: (holding: Holding) => void): Promise<void> {
    const holding = this.holdings.get(hash) ?? { whole: undefined, paths: new Set(), part: undefined };
    edit(holding);
    if (holding.whole ?? holding.part) this.holdings.set(hash, holding);
    else this.holdings.delete(hash);
    return this.announce(hash);
  }

  /** Keeps Kademlia's list true. A node that cannot be dialed would only take another's place on it. Never rejects. */
  private async announce(hash: string): Promise<void> {
    const { node, kademlia, log } = this.services;
    const listed = this.holdings.has(hash) && node.addresses.length > 0;
    if (!kademlia || listed === this.announced.has(hash) || node.signal.aborted) return;
    if (listed) this.announced.add(hash);
    else this.announced.delete(hash);
    try {
      await (listed ? kademlia.announce(topicOf(hash), { retry: true }) : kademlia.withdraw(topicOf(hash)));
    } catch (thrown) {
      if (!node.signal.aborted) log.warn({ hash, err: thrown }, 'Could not tell Kademlia about a blob');
    }
  }
}

function proven(tree: Tree, chunks: readonly RawChunk[]): ProvenChunk[] {
  const sound = chunks.filter(({ index, data }) => tree.matches(index, data));
  return sound.map((chunk) => ({ ...chunk, proof: tree.proofOf(chunk.index) }));
}
