import { resolve } from 'node:path';
import {
  Clock,
  type Context,
  Cryptography,
  checkOptions,
  Emitter,
  type Events,
  inject,
  LocalNode,
  Logger,
  on,
  PeerbusError,
  Plugins,
  parseAddress,
  parseId,
  plugin,
  Random,
} from '../../src/core.js';
import { Downloader } from '../downloader/index.js';
import type { Kademlia } from '../kademlia/index.js';
import { Fetch } from './fetch.js';
import { fileError, shown } from './file-errors.js';
import { hashFile } from './hash-file.js';
import { Chunk, NAME, Query, Want, type wire } from './messages.js';
import {
  type BlobsOptions,
  checkedHash,
  checkPath,
  FETCH_RULES,
  type FetchOptions,
  type FetchResult,
  SHARE_RULES,
  type ShareOptions,
  settingsOf,
} from './options.js';
import type { Services } from './services.js';
import { type SharedFile, Shelf } from './shelf.js';
import { Uploads } from './uploads.js';
import { Wants } from './wants.js';

export type { BlobProgress, BlobsOptions, FetchOptions, FetchResult, ShareOptions } from './options.js';
export type { SharedFile };

/** The events of `Blobs`. */
export interface BlobsEvents {
  /** A shared file was found changed or gone, and is no longer served. */
  lost: [file: SharedFile];
}

/** Shares files under their hash, and fetches them from all who hold them, checking each chunk as it arrives. */
@plugin({ name: NAME, version: 1 })
export class Blobs {
  readonly events: Events<BlobsEvents>;

  private readonly plugins = inject(Plugins);
  private readonly services: Services;
  private readonly shelf: Shelf;
  private readonly uploads: Uploads;
  /** For each hash, what resolves when all its fetches so far have ended. */
  private readonly fetches = new Map<string, Promise<unknown>>();

  constructor(options: BlobsOptions = {}) {
    const log = inject(Logger);
    const events = new Emitter<BlobsEvents>(['lost'], (err) => log.error({ err }, "A listener of 'lost' failed"));
    this.events = events;
    this.services = {
      settings: settingsOf(options),
      node: inject(LocalNode),
      clock: inject(Clock),
      random: inject(Random),
      log,
      cryptography: inject(Cryptography),
      downloader: inject(Downloader),
      kademlia: undefined,
    };
    this.shelf = new Shelf(this.services, (file) => events.emit('lost', file));
    this.uploads = new Uploads(this.services.settings, this.shelf);
  }

  /** The files that are being served. */
  get shared(): SharedFile[] {
    return this.shelf.list();
  }

  /** Reads a file, and resolves to its hash. It is then served from where it lies, until the node closes. */
  async share(path: string, options: ShareOptions = {}): Promise<string> {
    checkPath('share()', path);
    checkOptions('share()', options, SHARE_RULES);
    const file = resolve(path);
    const report = (bytes: number, size: number): void =>
      options.onProgress?.({ phase: 'checking', bytes, size, rate: 0, peers: 0 });
    return this.attempt('read', file, options, async (signal) => {
      const tree = await this.services.clock.track(hashFile(this.services, file, signal, report));
      signal.throwIfAborted();
      await untilAborted(this.shelf.addFile(tree, file), signal);
      return tree.hash;
    });
  }

  /** Stops serving every file with this hash, and says whether there was one. No file is touched. */
  unshare(hash: string): boolean {
    const wanted = checkedHash('unshare()', hash);
    const files = this.shared.filter((file) => file.hash === wanted);
    for (const { path } of files) this.shelf.removeFile(path);
    return files.length > 0;
  }

  /** Fetches a blob, and puts it at `path` once it is whole. After a failure, the same call resumes. */
  async fetch(hash: string, path: string, options: FetchOptions = {}): Promise<FetchResult> {
    const wanted = checkedHash('fetch()', hash);
    checkPath('fetch()', path);
    checkOptions('fetch()', options, FETCH_RULES);
    for (const source of [options.from ?? []].flat()) if (!parseId(source)) parseAddress(source);
    const target = resolve(path);

    // Fetches of one hash take turns, so that the later ones find it on the disk.
    const earlier = this.fetches.get(wanted);
    const fetching = this.attempt('write', target, options, async (signal) => {
      await untilAborted(earlier, signal);
      signal.throwIfAborted();
      return new Fetch(this.services, this.shelf, wanted, target, options, signal).run();
    });
    const all = Promise.allSettled([earlier, fetching]).then(() => {
      if (this.fetches.get(wanted) === all) this.fetches.delete(wanted);
    });
    this.fetches.set(wanted, all);
    return fetching;
  }

  startup(): void {
    // Found by its announced name, which is one plugin's alone, so that a node without it does not load its code.
    const found = this.plugins.list().find(({ name }) => name === 'kademlia');
    this.services.kademlia = found?.instance as Kademlia | undefined;
    this.services.node.events.on('addresses', () => this.shelf.announceAll());
  }

  /** Each fetch closes its files, and gives up its lock. */
  async cleanup(): Promise<void> {
    await Promise.all(this.fetches.values());
  }

  /** @internal */
  @on(Query)
  protected onQuery(query: wire.Query.$Properties, { peer }: Context): wire.Offer.$Properties {
    return this.uploads.offer(query, peer);
  }

  /** @internal */
  @on(Want)
  protected onWant(want: wire.Want.$Properties, { peer, signal }: Context): Promise<wire.Sent.$Properties> {
    return this.uploads.serve(want, peer, signal);
  }

  /** @internal */
  @on(Chunk)
  protected onChunk(chunk: wire.Chunk.$Properties, { peer }: Context): void {
    peer.state(Wants).receive(chunk);
  }

  /** Runs work on a file under a signal that also aborts when the node closes, and gives its failure a code. */
  private async attempt<T>(
    action: 'read' | 'write',
    path: string,
    { signal }: ShareOptions,
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const closing = this.services.node.signal;
    try {
      return await work(AbortSignal.any(signal ? [closing, signal] : [closing]));
    } catch (thrown) {
      const what = `the ${action === 'read' ? 'sharing of' : 'fetch to'} ${shown(path)}`;
      if (closing.aborted) throw new PeerbusError('NODE_CLOSED', `The node closed during ${what}.`);
      if (signal?.aborted) throw new PeerbusError('ABORTED', `A signal aborted ${what}.`, { cause: signal.reason });
      throw fileError(thrown, action, path);
    }
  }
}

/** Resolves when `work` does, or sooner if `signal` aborts. */
function untilAborted(work: Promise<unknown> | undefined, signal: AbortSignal): Promise<unknown> {
  return new Promise((done) => {
    if (!work || signal.aborted) return done(undefined);
    signal.addEventListener('abort', done);
    // Node keeps a joined signal alive for as long as it has a listener.
    void work.then(done).finally(() => signal.removeEventListener('abort', done));
  });
}
