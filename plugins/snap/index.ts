import { hexToBytes } from '@noble/hashes/utils.js';
import {
  Clock,
  type Context,
  checkOptions,
  inject,
  LocalNode,
  on,
  type Peer,
  PeerbusError,
  plugin,
  rules,
  Store,
} from '../../src/core.js';
import { Downloader } from '../downloader/index.js';
import { Eth } from '../eth/index.js';
import { Rlpx } from '../rlpx/index.js';
import { type Account, decodeAccount, hasCode, NO_BYTES } from './account.js';
import { Cursors } from './cursors.js';
import { type AccountContents, accountKey, buildState, slotKey, slotValue } from './import.js';
import {
  type AccountRange,
  CAPABILITY,
  type CodeQuery,
  GetAccountRange,
  GetByteCodes,
  GetStorageRanges,
  GetTrieNodes,
  type NodeQuery,
  type RangeQuery,
  type StorageQuery,
  type StorageRanges,
} from './messages.js';
import { Server } from './server.js';
import { type State, StoredState } from './state.js';
import { checkedRoot, RunningSync, type StateSync, type StateSyncOptions } from './sync.js';
import { FIRST_KEY } from './trie-node.js';
import { TrieReader } from './trie-reader.js';

export type { Hashed, StateWrite } from './state.js';
export type { StateProgress } from './sync.js';
export type {
  Account,
  AccountContents,
  AccountRange,
  CodeQuery,
  NodeQuery,
  RangeQuery,
  State,
  StateSync,
  StateSyncOptions,
  StorageQuery,
  StorageRanges,
};
export { GetAccountRange, GetByteCodes, GetStorageRanges, GetTrieNodes };

/** The root of the state that has just these accounts, as a genesis header needs it. */
export function stateRoot(accounts: Iterable<AccountContents>): Uint8Array {
  return buildState(accounts).root;
}

/** Options of `Snap`. */
export interface SnapOptions {
  /** Where the trie nodes and codes are. Default: in the node's store, and so in `dataDir` if it has one. */
  readonly state?: State | undefined;
  /** The bytes at which a reply takes no more items, whatever its request allows. Default 2 MiB. */
  readonly maxReplySize?: number | undefined;
}

/** Ethereum's protocol for accounts, storage and code. It serves the states that it has, and syncs one by its root. */
@plugin({ name: 'snap', version: 1 })
export class Snap {
  /** For reading. Add to it with `import` or `sync`. */
  readonly state: Omit<State, 'write'>;

  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly store = inject(Store);
  private readonly eth = inject(Eth);
  private readonly downloader = inject(Downloader);
  private readonly server: Server;
  private running: RunningSync | undefined;

  constructor(options: SnapOptions = {}) {
    checkOptions('Snap', options, {
      state: {
        expected: 'an object with the methods node and code',
        test: (state) => [Object(state).node, Object(state).code].every(rules.function.test),
      },
      maxReplySize: rules.integer(1, 2 * 2 ** 20),
    });
    this.state = options.state ?? new StoredState(this.store);
    this.server = new Server(this.clock, this.state, options.maxReplySize ?? 2 * 2 ** 20);
    inject(Rlpx).addCapability(CAPABILITY);
  }

  /** Stores the state that has just these accounts, and resolves to its root. It is built in memory, in one go. */
  async import(accounts: Iterable<AccountContents>): Promise<Uint8Array> {
    const state = this.writable();
    const { root, nodes, codes } = buildState(accounts);
    await state.write({ nodes, codes });
    return root;
  }

  /** Starts to fetch a state from peers. It goes on from where an earlier sync stopped. One runs at a time. */
  sync(options: StateSyncOptions = {}): StateSync {
    if (this.running)
      throw new PeerbusError('SYNC_RUNNING', "A state sync is running. Use its 'moveTo', or await 'done'.");
    const { node, clock, eth, downloader } = this;
    const cursors = new Cursors(this.store);
    this.running = new RunningSync({ node, clock, eth, downloader, state: this.writable(), cursors }, options);
    const ended = (): void => {
      this.running = undefined;
    };
    this.running.done.then(ended, ended);
    return this.running;
  }

  /** The account at an address, in a state that this node has. */
  async account(root: Uint8Array, address: Uint8Array): Promise<Account | undefined> {
    const value = await this.trie(root).get(accountKey(address));
    return value && decodeAccount(value);
  }

  /** Every account of a state, in the order of the hashes of their addresses. A state does not hold the addresses. */
  async *accounts(root: Uint8Array): AsyncGenerator<{ hash: Uint8Array; account: Account }> {
    for await (const { key, value } of this.trie(root).leaves(FIRST_KEY)) {
      yield { hash: hexToBytes(key), account: decodeAccount(value) };
    }
  }

  /** The value at one position of an account's storage: 0 where nothing is stored. */
  async slot({ storageRoot }: Account, position: bigint): Promise<bigint> {
    const value = await this.trie(storageRoot).get(slotKey(position));
    return value ? slotValue.decode(value) : 0n;
  }

  /** An account's code: no bytes, unless it is a contract. */
  async code(account: Account): Promise<Uint8Array> {
    const code = hasCode(account) ? await this.state.code(account.codeHash) : NO_BYTES;
    if (code) return code;
    throw new PeerbusError(
      'STATE_MISSING',
      "This node does not have the account's code. Sync or import its state first.",
    );
  }

  async startup(): Promise<void> {
    await this.store.checkFormat(1);
  }

  /** snap has no status of its own, so only eth can tell that a peer is on this network. */
  admit(peer: Peer): boolean {
    return !peer.supports(Snap) || peer.supports(Eth);
  }

  /** A write that is under way may finish. The wait is bounded, as a user's write may await the close. */
  async cleanup(): Promise<void> {
    if (!this.running) return;
    await Promise.race([this.running.done, this.clock.sleep(this.node.limits.closeTimeout)]).catch(() => {});
  }

  /** @internal */
  @on(GetAccountRange)
  protected serveAccounts(query: RangeQuery, ctx: Context): Promise<AccountRange> {
    return ctx.exclusive(() => this.server.accounts(query));
  }

  /** @internal */
  @on(GetStorageRanges)
  protected serveStorage(query: StorageQuery, ctx: Context): Promise<StorageRanges> {
    return ctx.exclusive(() => this.server.storage(query));
  }

  /** @internal */
  @on(GetByteCodes)
  protected async serveCodes(query: CodeQuery, ctx: Context): Promise<{ codes: Uint8Array[] }> {
    return { codes: await ctx.exclusive(() => this.server.codes(query)) };
  }

  /** @internal */
  @on(GetTrieNodes)
  protected async serveNodes(query: NodeQuery, ctx: Context): Promise<{ nodes: Uint8Array[] }> {
    if (query.paths.some(({ length }) => length === 0)) {
      ctx.peer.abort({ code: 'PROTOCOL_ERROR', message: 'A request for trie nodes has an empty group of paths.' });
      return { nodes: [] };
    }
    return { nodes: await ctx.exclusive(() => this.server.nodes(query)) };
  }

  private trie(root: Uint8Array): TrieReader {
    return new TrieReader(this.state, checkedRoot(root));
  }

  private writable(): Required<State> {
    const state: State = this.state;
    // Just tested.
    if (state.write) return state as Required<State>;
    throw new PeerbusError('UNSUPPORTED', "Snap's 'state' takes nothing: it has no write().");
  }
}
