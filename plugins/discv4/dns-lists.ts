import { RecentMap } from '../primitives/index.js';
import type { Entry } from './dns-entries.js';
import { DnsTree } from './dns-tree.js';
import type { Enr } from './enr.js';
import type { Services } from './services.js';

/** Lists beyond this many that links lead to are left out. */
const MAX_LINKED = 16;
const CACHED_ENTRIES = 2048;
/** One call reads at most twice as many entries as it wants records, and these. */
const SPARE_ENTRIES = 32;

/** The configured DNS node lists, and those that they link to. It makes one query at a time. */
export class DnsLists {
  private trees = new Map<string, DnsTree>();
  private readonly cache = new RecentMap<string, Entry>(CACHED_ENTRIES);
  private last: Promise<unknown> = Promise.resolve();

  constructor(private readonly services: Services) {}

  /** The records of up to `count` nodes, at random. Each call goes on where the last stopped. */
  sample(count: number): Promise<Enr[]> {
    const result = this.last.then(() => this.collect(count));
    this.last = result.catch(() => {});
    return result;
  }

  private async collect(count: number): Promise<Enr[]> {
    await this.update();
    const found = new Map<string, Enr>();
    for (let budget = 2 * count + SPARE_ENTRIES; budget > 0 && found.size < count; budget--) {
      const unfinished = [...this.trees.values()].filter((tree) => tree.hasMore);
      const [tree] = this.services.random.sample(unfinished, 1);
      if (!tree) break;
      const record = await tree.step();
      if (record && record.seq >= (found.get(record.id)?.seq ?? 0n)) found.set(record.id, record);
    }
    return [...found.values()];
  }

  /** Follows the links afresh, so that a list which nobody names any more is dropped. */
  private async update(): Promise<void> {
    const { lists } = this.services.settings;
    const names = [...lists];
    const trees = new Map<string, DnsTree>();
    for (const name of names) {
      if (trees.has(name.url) || trees.size >= lists.length + MAX_LINKED) continue;
      const tree = this.trees.get(name.url) ?? new DnsTree(this.services, name, this.cache);
      trees.set(name.url, tree);
      await tree.update();
      names.push(...tree.links);
    }
    this.trees = trees;
  }
}
