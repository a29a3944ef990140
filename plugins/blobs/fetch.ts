import { lstat } from 'node:fs/promises';
import { bytesToHex } from '@noble/hashes/utils.js';
import { PeerbusError } from '../../src/core.js';
import { errnoOf } from '../primitives/index.js';
import { ifAbsent, notAFile, shown } from './file-errors.js';
import { hashFile } from './hash-file.js';
import { Holders } from './holders.js';
import { MAX_WANTED } from './messages.js';
import { type BlobProgress, checkSize, type FetchOptions, type FetchResult } from './options.js';
import { neededChunks } from './order.js';
import { folderOf, Part, removePart, storedHead } from './part.js';
import { lockFolder } from './part-lock.js';
import type { Services } from './services.js';
import type { Shelf } from './shelf.js';
import { isHeadOf, type ProvenChunk, sizeIn, Tree } from './tree.js';
import { Wants } from './wants.js';

const FIND_TIMEOUT = 10_000;
const STALL_TIMEOUT = 60_000;
/** However patient the fetch, a request that is never answered is sent again after this long. */
const MAX_REQUEST_TIME = 600_000;
const MAX_BUFFER = 16 * 2 ** 20;
/** A peer that holds only a part is used for what it has of this many next chunks. */
const MAX_AHEAD = 4096;
/** With `MAX_WANTED`, this allows 8 MiB a round trip from each peer. */
const MAX_REQUESTS = 8;
/** Two that reach for a lock at one instant may both miss it, so each tries again after a pause up to this long. */
const LOCK_PAUSE = 100;
const LOCK_TRIES = 4;

/** One fetch of one blob to one path. Until its last step, it writes only in a folder beside the target. */
export class Fetch {
  private holders: Holders | undefined;

  constructor(
    private readonly services: Services,
    private readonly shelf: Shelf,
    private readonly hash: string,
    private readonly target: string,
    private readonly options: FetchOptions,
    private readonly signal: AbortSignal,
  ) {}

  async run(): Promise<FetchResult> {
    const { clock, cryptography, settings } = this.services;
    const existing = await clock.track(lstat(this.target).catch(ifAbsent));
    if (existing && !existing.isFile()) throw notAFile(this.target);
    const unlock = await this.lock();
    const endSearch = (): void => this.holders?.close();
    this.signal.addEventListener('abort', endSearch);
    try {
      const stored = await clock.track(storedHead(this.target));
      const resumed = stored && isHeadOf(cryptography, stored, this.hash) ? stored : undefined;
      const inPlace = existing && (await this.treeOfTarget());
      if (inPlace) {
        if (resumed) await clock.track(removePart(this.target));
        this.shelve(inPlace);
        return { size: inPlace.size, fetched: 0 };
      }
      const head = resumed ?? this.shelf.find(this.hash)?.tree.head ?? (await this.findHead());
      const maxSize = Math.min(settings.maxSize, this.options.maxSize ?? settings.maxSize);
      checkSize(`The blob ${this.hash}`, sizeIn(head), { maxSize });
      // What another blob left is given up only now, so that a mistyped hash costs nothing.
      if (!resumed) await clock.track(removePart(this.target));
      return await this.fill(await clock.track(Part.open(this.target, Tree.fromHead(cryptography, head))));
    } finally {
      this.signal.removeEventListener('abort', endSearch);
      endSearch();
      await clock.track(unlock()).catch((thrown) => this.couldNotTidy(thrown));
    }
  }

  private async lock(): Promise<() => Promise<void>> {
    const { clock, random, node } = this.services;
    for (let tries = 1; ; tries++) {
      try {
        return await clock.track(lockFolder(folderOf(this.target), node.id.slice(0, 8) + bytesToHex(random.bytes(4))));
      } catch (thrown) {
        // The folder vanishes when its last user leaves.
        if (tries === LOCK_TRIES || !['PATH_BUSY', 'ENOENT'].includes(errnoOf(thrown) ?? '')) throw thrown;
      }
      await clock.sleep(LOCK_PAUSE * random.float(), { signal: this.signal });
    }
  }

  /** The tree of the file at the target, if that is the blob already. */
  private async treeOfTarget(): Promise<Tree | undefined> {
    const report = (bytes: number, size: number): void => this.report({ phase: 'checking', bytes, size });
    const hashing = hashFile(this.services, this.target, this.signal, report);
    // A file that cannot be read can still be replaced.
    const tree = await this.services.clock.track(hashing).catch(() => this.signal.throwIfAborted());
    return tree?.hash === this.hash ? tree : undefined;
  }

  private findHead(): Promise<Uint8Array> {
    this.report({ phase: 'finding', bytes: 0, size: 0 });
    return this.findHolders().firstHead(this.options.findTimeout ?? FIND_TIMEOUT);
  }

  private findHolders(): Holders {
    this.signal.throwIfAborted();
    const from = [this.options.from ?? []].flat();
    this.holders ??= new Holders(this.services, this.hash, from);
    return this.holders;
  }

  private async fill(part: Part): Promise<FetchResult> {
    const { clock } = this.services;
    const { size, count } = part.tree;
    let stage: 'unchecked' | 'checked' | 'finished' = 'unchecked';
    try {
      await clock.track(part.recover(this.signal, () => this.report({ phase: 'checking', bytes: part.bytes, size })));
      stage = 'checked';
      await clock.track(part.reserve());
      await this.copyFromShelf(part);
      const local = part.bytes;
      if (!part.chunks.covers(count)) await this.download(part);
      this.signal.throwIfAborted();
      await clock.track(part.finish());
      stage = 'finished';
      this.shelve(part.tree);
      return { size, fetched: size - local };
    } finally {
      this.shelf.setPart(this.hash, undefined);
      await clock.track(part.close());
      if (stage === 'finished' || (stage === 'checked' && part.chunks.isEmpty)) {
        await clock.track(removePart(this.target)).catch((thrown) => this.couldNotTidy(thrown));
      }
    }
  }

  /** A blob that this node holds at another path needs no network. */
  private async copyFromShelf(part: Part): Promise<void> {
    const { tree } = part;
    for (let first = 0; first < tree.count && this.shelf.find(this.hash); first += MAX_WANTED) {
      this.signal.throwIfAborted();
      const block = Array.from({ length: MAX_WANTED }, (_, place) => first + place);
      const needed = block.filter((index) => !part.chunks.has(index));
      const chunks = (await this.shelf.read(this.hash, needed)).filter((chunk) => tree.accept(chunk));
      await this.store(part, chunks);
      this.report({ phase: 'fetching', bytes: part.bytes, size: tree.size });
    }
  }

  private async download(part: Part): Promise<void> {
    const { downloader, random } = this.services;
    const { tree } = part;
    const { stallTimeout = STALL_TIMEOUT } = this.options;
    const holders = this.findHolders();
    if (this.options.share ?? true) this.shelf.setPart(this.hash, part);
    this.report({ phase: 'fetching', bytes: part.bytes, size: tree.size });
    const download = downloader.start<number, ProvenChunk>({
      items: neededChunks(tree.count, part.chunks, random),
      itemSize: (index) => tree.sizeOf(index),
      ordered: false,
      maxBatch: MAX_WANTED,
      maxRequests: MAX_REQUESTS,
      maxBuffered: MAX_BUFFER,
      maxAhead: MAX_AHEAD,
      stallTimeout,
      // A chunk that outlasts its request is thrown away, so a shorter time could keep a slow holder from giving any.
      timeout: Math.min(MAX_REQUEST_TIME, Math.max(STALL_TIMEOUT, stallTimeout)),
      signal: this.signal,
      peers: (peer) => holders.chunksOf(peer)?.isEmpty === false,
      has: (peer, index) => holders.chunksOf(peer)?.has(index) === true,
      keys: { ofItem: (index) => index, ofValue: (chunk) => chunk.index },
      fetch: async (peer, indexes, bounds) => {
        const chunks = await peer.state(Wants).ask(this.hash, indexes, bounds);
        holders.served(peer, chunks.length === indexes.length);
        return chunks;
      },
      verify: (chunk) => tree.accept(chunk),
      deliver: (results) =>
        this.store(
          part,
          results.map(({ value }) => value),
        ),
      onProgress: ({ rate, peers }) =>
        this.report({ phase: 'fetching', bytes: part.bytes, size: tree.size, rate, peers }),
    });
    holders.onOffer = (peer) => download.refresh(peer);
    await download.done.catch((thrown) => {
      throw errnoOf(thrown) === 'DOWNLOAD_STALLED' ? this.stalled(part, thrown) : thrown;
    });
  }

  private async store(part: Part, chunks: readonly ProvenChunk[]): Promise<void> {
    await this.services.clock.track(part.write(chunks));
    for (const chunk of chunks) part.count(chunk);
  }

  /** Whatever was served from the target before is gone now. */
  private shelve(tree: Tree): void {
    if (this.options.share ?? true) void this.shelf.addFile(tree, this.target);
    else if (this.shelf.hashAt(this.target) !== this.hash) this.shelf.removeFile(this.target);
  }

  private report(progress: Pick<BlobProgress, 'phase' | 'bytes' | 'size'> & Partial<BlobProgress>): void {
    this.options.onProgress?.({ rate: 0, peers: 0, ...progress });
  }

  private stalled({ bytes, tree }: Part, cause: unknown): PeerbusError {
    const problem = `No peer is sending the rest of the blob ${this.hash}: ${bytes} of ${tree.size} B have come`;
    const kept = bytes > 0 ? `, and are kept in ${shown(folderOf(this.target))}` : '';
    return new PeerbusError('DOWNLOAD_STALLED', `${problem}${kept}. Fetch again when a holder is back.`, { cause });
  }

  private couldNotTidy(thrown: unknown): void {
    this.services.log.warn({ path: folderOf(this.target), err: thrown }, 'Could not tidy up after a fetch');
  }
}
