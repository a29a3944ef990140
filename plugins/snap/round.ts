import { equalBytes } from '@noble/curves/utils.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import type { TrieLeaf } from '../eth/index.js';
import { checkSlots, decodeAccount, EMPTY_ROOT, hasCode, hasStorage } from './account.js';
import { Crew } from './crew.js';
import { after, type Cursors, shareOf, split } from './cursors.js';
import { Fetcher, type FetchScope } from './fetcher.js';
import {
  accountRanges,
  byteCodes,
  type NodeItem,
  type Range,
  type RangeItem,
  type Span,
  storageRanges,
  type Trie,
  trieNodes,
} from './methods.js';
import type { ProvenRange } from './range-proof.js';
import type { Hashed, State } from './state.js';
import { decodeNode, FIRST_KEY, LAST_KEY, type Reference } from './trie-node.js';

const ALL: Span = { origin: FIRST_KEY, limit: LAST_KEY };
/** The most spans of one trie that are fetched side by side. */
const SPANS = 16;
/** The most accounts and nodes that are worked on side by side. */
const TASKS = 4096;

type StorageTrie = Trie & { readonly account: string };

/** What a round adds to, and reports. */
export interface Tally {
  phase: 'ranges' | 'healing';
  covered: number;
  accounts: number;
  slots: number;
  codes: number;
  healed: number;
}

/** What a round needs of its sync. */
export interface RoundHost extends FetchScope {
  readonly state: Required<State>;
  readonly cursors: Cursors;
  readonly tally: Tally;
  /** Says that `tally` has changed. */
  stored(): void;
  /** Aborts `signal`. */
  stop(reason: unknown): void;
}

/**
 * Fetches the state under one root. Ranges bring most of it, and healing brings what they leave out: the nodes on their
 * edges, and all that has changed since an earlier round. A node is written only after everything below it, so healing
 * can stop at any node that the state has, and no crash can leave a hole.
 */
export class Round {
  private readonly accounts: Fetcher<RangeItem, Range>;
  private readonly smallStorage: Fetcher<RangeItem, Range>;
  private readonly largeStorage: Fetcher<RangeItem, Range>;
  private readonly codes: Fetcher<{ readonly hash: Uint8Array }, Hashed>;
  private readonly nodes: Fetcher<NodeItem, Hashed>;
  private readonly crew: Crew;
  /** Storage and code that is on its way. Many accounts may share one. */
  private readonly pending = new Map<string, Promise<void>>();

  constructor(
    private readonly host: RoundHost,
    private readonly root: Uint8Array,
  ) {
    this.accounts = new Fetcher(host, accountRanges());
    this.smallStorage = new Fetcher(host, storageRanges(root, true));
    this.largeStorage = new Fetcher(host, storageRanges(root, false));
    this.codes = new Fetcher(host, byteCodes());
    this.nodes = new Fetcher(host, trieNodes(root));
    this.crew = new Crew(TASKS, host.stop);
  }

  async run(): Promise<void> {
    const { state, cursors, tally } = this.host;
    const { root } = this;
    if (equalBytes(root, EMPTY_ROOT) || (await state.node(root))) return;
    const spans = (await cursors.load(undefined)) ?? split(ALL, SPANS);
    Object.assign(tally, { phase: 'ranges', covered: 1 - shareOf(spans) });
    await this.fetchSpans({ root }, spans);
    tally.phase = 'healing';
    await this.heal({ path: '', hash: root }, undefined);
  }

  private async fetchSpans(trie: Trie, spans: readonly Span[]): Promise<void> {
    const { cursors, tally } = this.host;
    const fetcher = trie.account ? this.largeStorage : this.accounts;
    const left = new Set(spans);
    await this.crew.each(spans, async (first) => {
      for (let span: Span | undefined = first; span; ) {
        const rest = await this.take(trie, span, await fetcher.get({ ...trie, ...span }));
        left.delete(span);
        if (rest) left.add(rest);
        span = rest;
        if (!trie.account) tally.covered = 1 - shareOf(left);
        await cursors.save(trie.account, left);
        this.host.stored();
      }
    });
  }

  /** Writes a range, after all that its leaves refer to. Resolves to what is left of its span. */
  private async take({ account }: Trie, span: Span, { leaves, proven }: Range): Promise<Span | undefined> {
    // The downloader delivers only what has been verified, which sets `proven`.
    const { nodes, more } = proven as ProvenRange;
    if (account) checkSlots(leaves);
    else await this.completeAccounts(leaves, (trie) => this.fetchStorage(trie));
    await this.host.state.write({ nodes, codes: [] });
    this.host.tally[account ? 'slots' : 'accounts'] += leaves.length;
    const last = leaves.at(-1)?.key ?? LAST_KEY;
    return more && last < span.limit ? after(last, span) : undefined;
  }

  private completeAccounts(
    leaves: readonly TrieLeaf[],
    getStorage: (trie: StorageTrie) => Promise<void>,
  ): Promise<void> {
    const tasks: (() => Promise<void>)[] = [];
    for (const { key, value } of leaves) {
      const account = decodeAccount(value);
      const { storageRoot: root, codeHash } = account;
      if (hasStorage(account)) tasks.push(() => this.once('storage', root, () => getStorage({ root, account: key })));
      if (hasCode(account)) tasks.push(() => this.once('code', codeHash, () => this.fetchCode(codeHash)));
    }
    return this.crew.each(tasks, (task) => task());
  }

  private once(kind: string, hash: Uint8Array, work: () => Promise<void>): Promise<void> {
    const key = kind + bytesToHex(hash);
    const running = this.pending.get(key) ?? work().finally(() => this.pending.delete(key));
    this.pending.set(key, running);
    return running;
  }

  private async fetchCode(hash: Uint8Array): Promise<void> {
    const { state, tally } = this.host;
    if (await state.code(hash)) return;
    await state.write({ nodes: [], codes: [await this.codes.get({ hash })] });
    tally.codes++;
  }

  private async fetchStorage(trie: StorageTrie): Promise<void> {
    const { state, cursors } = this.host;
    const { root, account } = trie;
    if (await state.node(root)) return;
    let spans = await cursors.load(account);
    if (!spans) {
      const rest = await this.take(trie, ALL, await this.smallStorage.get({ ...trie, ...ALL }));
      if (!rest) return;
      // Keys are hashes, so the share of them that one reply has covered tells how many more replies there will be.
      const share = shareOf([rest]);
      spans = split(rest, Math.min(SPANS, Math.ceil(share / (1 - share) / 2)));
      await cursors.save(account, spans);
    }
    await this.fetchSpans(trie, spans);
    await this.heal({ path: '', hash: root }, account);
    await cursors.forget(account);
  }

  private async heal({ path, hash, inline }: Reference, account: string | undefined): Promise<void> {
    const { state, tally, signal } = this.host;
    signal.throwIfAborted();
    // What fits within its parent is too short to refer to anything by hash.
    if (inline || (await state.node(hash))) return;
    const node = await this.nodes.get({ account, path, hash });
    const { leaf, children } = decodeNode(node.bytes, path);
    await this.crew.each(children, (child) => this.heal(child, account));
    if (leaf && account) checkSlots([leaf]);
    if (leaf && !account) {
      await this.completeAccounts([leaf], (trie) => this.heal({ path: '', hash: trie.root }, trie.account));
    }
    await state.write({ nodes: [node], codes: [] });
    tally.healed++;
    this.host.stored();
  }
}
