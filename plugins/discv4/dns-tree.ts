import { type Entry, entryIn, type ListName, type Root, rootIn } from './dns-entries.js';
import type { Enr } from './enr.js';
import type { Services } from './services.js';
import { readTxt } from './txt.js';

const ROOT_LIFE = 30 * 60_000;
/** After a failure the root is read again this soon, since the list may have changed under the reader. */
const RETRY = 30_000;
/** The most entries in one pass over a list's records, and over its links. The rest are left out of that pass. */
const MAX_RECORD_ENTRIES = 10_000;
const MAX_LINK_ENTRIES = 64;

/** The hashes of one pass over a tree. Each comes up once. */
class Pass {
  readonly waiting: string[] = [];
  private readonly seen = new Set<string>();

  constructor(
    top: string,
    private readonly limit: number,
  ) {
    this.add([top]);
  }

  add(hashes: readonly string[]): void {
    for (const hash of hashes) {
      if (this.seen.has(hash) || this.seen.size >= this.limit) continue;
      this.seen.add(hash);
      this.waiting.push(hash);
    }
  }
}

/** One signed DNS node list, read an entry at a time and in random order. Its calls must not overlap. */
export class DnsTree {
  /** The other lists that it names. */
  links: readonly ListName[] = [];
  private root: Root | undefined;
  private pass: Pass | undefined;
  private dueAt = Number.NEGATIVE_INFINITY;
  private failing = false;

  /** @param cache By DNS name, and shared between lists. An entry is named by its hash, so it never goes stale. */
  constructor(
    private readonly services: Services,
    private readonly name: ListName,
    private readonly cache: Map<string, Entry>,
  ) {}

  /** Whether the present pass has entries left. */
  get hasMore(): boolean {
    return Boolean(this.pass?.waiting.length);
  }

  /** Reads the root and the links if that is due, and begins a new pass if the last has ended. */
  async update(): Promise<void> {
    const { clock } = this.services;
    if (clock.now() >= this.dueAt) {
      this.dueAt = clock.now() + ROOT_LIFE;
      try {
        await this.readRoot();
        this.failing = false;
      } catch (error) {
        this.fail(error);
      }
    }
    if (this.root && !this.hasMore) this.pass = new Pass(this.root.records, MAX_RECORD_ENTRIES);
  }

  /** Reads one more entry, which may be a record. */
  async step(): Promise<Enr | undefined> {
    const { pass } = this;
    const [hash] = pass?.waiting.splice(this.services.random.int(pass.waiting.length), 1) ?? [];
    if (!pass || !hash) return undefined;
    try {
      const entry = await this.read(hash);
      if ('link' in entry) throw new Error(`the entry ${hash} is a link among records`);
      if ('record' in entry) return entry.record;
      pass.add(entry.children);
    } catch (error) {
      this.fail(error);
    }
    return undefined;
  }

  private async readRoot(): Promise<void> {
    const root = rootIn(await this.query(this.name.domain), this.name.key);
    if (this.root && root.seq < this.root.seq) throw new Error(`its root went back to the number ${root.seq}`);
    if (root.records !== this.root?.records) this.pass = undefined;
    this.root = root;

    const links: ListName[] = [];
    const pass = new Pass(root.links, MAX_LINK_ENTRIES);
    for (const hash of pass.waiting) {
      const entry = await this.read(hash);
      if ('record' in entry) throw new Error(`the entry ${hash} is a record among links`);
      if ('link' in entry) links.push(entry.link);
      else pass.add(entry.children);
    }
    this.links = links;
  }

  private async read(hash: string): Promise<Entry> {
    const name = `${hash}.${this.name.domain}`;
    const entry = this.cache.get(name) ?? entryIn(await this.query(name), hash);
    this.cache.set(name, entry);
    return entry;
  }

  private query(name: string): Promise<string[]> {
    const { settings, clock, node } = this.services;
    node.signal.throwIfAborted();
    return readTxt(settings.resolveTxt, name, clock);
  }

  private fail(err: unknown): void {
    const { clock, node, log } = this.services;
    node.signal.throwIfAborted();
    this.dueAt = Math.min(this.dueAt, clock.now() + RETRY);
    log[this.failing ? 'debug' : 'warn']({ err }, `The node list at ${this.name.domain} cannot be read in full.`);
    this.failing = true;
  }
}
