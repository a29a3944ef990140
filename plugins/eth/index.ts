import {
  Clock,
  type Context,
  checkOptions,
  Emitter,
  type Events,
  inject,
  LocalNode,
  Logger,
  on,
  type Peer,
  PeerbusError,
  plugin,
  Random,
  rules,
  Store,
} from '../../src/core.js';
import { Discv4 } from '../discv4/index.js';
import { Downloader } from '../downloader/index.js';
import { Rlpx } from '../rlpx/index.js';
import { type Block, flawOf } from './block.js';
import type { Body } from './body.js';
import { CanonicalChain, type ChainEvents } from './canonical-chain.js';
import type { Chain } from './chain.js';
import { coded } from './coded.js';
import { type ForkId, ForkSchedule } from './fork-id.js';
import type { Header } from './header.js';
import {
  type BlockRange,
  BlockRangeUpdate,
  CAPABILITIES,
  GetBlockBodies,
  GetBlockHeaders,
  GetPooledTransactions,
  GetReceipts68,
  GetReceipts69,
  type HeaderQuery,
  NewBlock,
  NewBlockHashes,
} from './messages.js';
import { checkedNetwork, type Network } from './network.js';
import type { Receipt } from './receipt.js';
import { joinDiscovery } from './record-entry.js';
import { Server } from './server.js';
import { Staging } from './staging.js';
import { isSoundRange, rangeOf, type Status, StatusExchange } from './status.js';
import { StoredChain } from './stored-chain.js';
import { RunningSync, type Sync } from './sync.js';
import { checkSyncOptions, type SyncOptions } from './sync-options.js';

export { type BlockContents, createBlock, decodeBlocks } from './block.js';
export type { Withdrawal } from './body.js';
export type { ChainHead } from './chain.js';
export type { Forks } from './fork-id.js';
export { createHeader, decodeHeader, type HeaderFields } from './header.js';
export { NewPooledTransactionHashes, type PooledHash, receiptsRequestFor, Transactions } from './messages.js';
export { mainnet } from './network.js';
export type { Log } from './receipt.js';
export type { SyncProgress } from './sync-options.js';
export { type TrieLeaf, trieRoot } from './trie.js';
export type {
  Block,
  BlockRange,
  Body,
  Chain,
  ChainEvents,
  ForkId,
  Header,
  HeaderQuery,
  Network,
  Receipt,
  Status,
  Sync,
  SyncOptions,
};
export { BlockRangeUpdate, GetBlockBodies, GetBlockHeaders, GetPooledTransactions, NewBlock, NewBlockHashes };

/** eth/69 asks that a node announce its range at most once in so many blocks. */
const ANNOUNCE_EVERY = 32;
const VERSIONS = [68, 69];

/** Options of `Eth`. */
export interface EthOptions {
  /** `mainnet`, or your own. */
  readonly network: Network;
  /** Where the blocks are. Default: in the node's store, and so in `dataDir` if it has one. */
  readonly chain?: Chain | undefined;
  /** The versions to offer on RLPx. Default `[68, 69]`. */
  readonly versions?: readonly (68 | 69)[] | undefined;
  /** The bytes at which a reply takes no more items. Default 2 MiB. */
  readonly maxReplySize?: number | undefined;
}

/** Ethereum's wire protocol for blocks and transactions. It serves a chain and syncs one, and executes nothing. */
@plugin({ name: 'eth', version: VERSIONS })
export class Eth {
  readonly network: Network;
  /** For reading. Add blocks with `append`. */
  readonly chain: Omit<Chain, 'write'>;

  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly random = inject(Random);
  private readonly log = inject(Logger);
  private readonly store = inject(Store);
  private readonly downloader = inject(Downloader);
  private readonly discv4 = inject(Discv4, { optional: true });
  private readonly emitter = new Emitter<ChainEvents>(['head', 'reorg'], (err, name) =>
    this.log.error({ err }, `A listener of Eth's event '${name}' failed.`),
  );
  private readonly statuses = new WeakMap<Peer, Status>();
  private readonly canonical: CanonicalChain;
  private readonly forks: ForkSchedule;
  private readonly handshake: StatusExchange;
  private readonly server: Server;
  private announced = 0;
  private running: RunningSync | undefined;

  constructor(options: EthOptions) {
    checkOptions('Eth', options ?? {}, {
      network: rules.object,
      chain: {
        expected: 'an object with the methods head and header',
        test: (chain) => [Object(chain).head, Object(chain).header].every(rules.function.test),
      },
      versions: {
        expected: '[68], [69] or [68, 69]',
        test: (list) => Array.isArray(list) && list.length > 0 && list.every((version) => VERSIONS.includes(version)),
      },
      maxReplySize: rules.integer(1, 4 * 2 ** 20),
    });
    this.network = checkedNetwork(options?.network);
    const { genesis, forks = {} } = this.network;
    this.chain = options.chain ?? new StoredChain(this.store, genesis);
    this.canonical = new CanonicalChain(this.chain, genesis, this.emitter);
    this.forks = new ForkSchedule(genesis, forks);
    this.handshake = new StatusExchange(this.network, this.forks);
    this.server = new Server(this.chain, options.maxReplySize ?? 2 * 2 ** 20);
    const rlpx = inject(Rlpx);
    const offered: readonly number[] = options.versions ?? VERSIONS;
    for (const capability of CAPABILITIES) if (offered.includes(capability.version)) rlpx.addCapability(capability);
  }

  get events(): Events<ChainEvents> {
    return this.emitter;
  }

  /** The newest header of the chain. */
  get head(): Header {
    return this.canonical.head.header;
  }

  /** The fork id at the head. */
  get forkId(): ForkId {
    return this.forks.idAt(this.head);
  }

  /** What a peer has said of its chain, if it speaks eth. */
  statusOf(peer: Peer): Status | undefined {
    return this.statuses.get(peer);
  }

  /**
   * Checks links and roots, and adds all of the blocks or none. The first must be the child of a block on the chain,
   * and replaces whatever stood in its place and above. Those that the chain has already are passed over.
   */
  async append(blocks: readonly Block[]): Promise<void> {
    if (!Array.isArray(blocks)) throw new PeerbusError('BAD_OPTION', 'eth.append() takes an array of blocks.');
    for (const [place, block] of blocks.entries()) {
      const flaw = coded('BAD_BLOCK', `Item ${place} is no block`, () => flawOf(block, blocks[place - 1]?.header));
      if (flaw) throw new PeerbusError('BAD_BLOCK', `Block ${block.header.number} was not added: ${flaw}.`);
    }
    await this.canonical.write(blocks);
  }

  /** Reads the head anew. Call it when a `chain` of your own has changed other than through `append` or a sync. */
  refresh(): Promise<void> {
    return this.canonical.refresh();
  }

  /** Starts to fetch blocks from peers. It goes on from where an earlier sync stopped. One runs at a time. */
  sync(options: SyncOptions): Sync {
    checkSyncOptions(options ?? {});
    this.canonical.checkWritable();
    if (this.running) throw new PeerbusError('SYNC_RUNNING', "A sync is running. Cancel it, and await its 'done'.");
    const { node, clock, random, log, downloader, canonical } = this;
    const staging = new Staging(this.store);
    const statusOf = (peer: Peer): Status | undefined => this.statusOf(peer);
    this.running = new RunningSync({ node, clock, random, log, downloader, canonical, staging, statusOf }, options);
    const ended = (): void => {
      this.running = undefined;
    };
    this.running.done.then(ended, ended);
    return this.running;
  }

  async startup(): Promise<void> {
    await this.store.checkFormat(1);
    await this.canonical.load();
    this.announced = this.head.number;
    this.emitter.on('reorg', () => {
      this.announced = Number.NEGATIVE_INFINITY;
    });
    this.emitter.on('head', () => this.announce());
    const updateRecord = this.discv4 && joinDiscovery(this.discv4, this.forks, () => this.head);
    if (updateRecord) this.emitter.on('head', updateRecord);
  }

  async admit(peer: Peer): Promise<boolean> {
    if (!peer.supports(Eth)) return true;
    const status = await this.handshake.shake(peer, this.canonical.head);
    if (status) this.statuses.set(peer, status);
    return status !== undefined;
  }

  peerConnect(peer: Peer): void {
    if (this.statuses.has(peer)) this.running?.notice(peer);
  }

  /** What these say is for users' handlers. To a sync they are only a reason to look, so they need no decoding. */
  receive(ctx: Context): void {
    if (ctx.is(NewBlock) || ctx.is(NewBlockHashes)) this.running?.notice(ctx.peer);
  }

  /** A write that is under way may finish. The wait is bounded, as a user's write may await the close. */
  async cleanup(): Promise<void> {
    if (!this.running) return;
    await Promise.race([this.running.done, this.clock.sleep(this.node.limits.closeTimeout)]).catch(() => {});
  }

  /** @internal */
  @on(BlockRangeUpdate)
  protected updateRange(range: BlockRange, { peer }: Context): void {
    const status = this.statuses.get(peer);
    if (!status || !isSoundRange(range)) {
      peer.abort({ code: 'PROTOCOL_ERROR', message: "The peer's range of blocks is impossible." });
      return;
    }
    this.statuses.set(peer, { ...status, ...range });
    this.running?.notice(peer);
  }

  /** @internal */
  @on(GetBlockHeaders)
  protected serveHeaders(query: HeaderQuery, ctx: Context): Promise<Header[]> {
    return ctx.exclusive(() => this.server.headers(query));
  }

  /** @internal */
  @on(GetBlockBodies)
  protected serveBodies(hashes: readonly Uint8Array[], ctx: Context): Promise<Body[]> {
    return ctx.exclusive(() => this.server.bodies(hashes));
  }

  /** @internal */
  @on(GetReceipts68)
  @on(GetReceipts69)
  protected serveReceipts(hashes: readonly Uint8Array[], ctx: Context): Promise<(readonly Receipt[])[]> {
    return ctx.exclusive(() => this.server.receipts(hashes));
  }

  /** @internal */
  @on(GetPooledTransactions)
  protected servePool(hashes: readonly Uint8Array[], ctx: Context): Promise<Uint8Array[]> {
    return ctx.exclusive(() => this.server.pooledTransactions(hashes));
  }

  private announce(): void {
    if (Math.abs(this.head.number - this.announced) < ANNOUNCE_EVERY) return;
    this.announced = this.head.number;
    const to = [...this.node.peers.values()].filter((peer) => this.statusOf(peer)?.version === 69);
    void this.node.broadcast(BlockRangeUpdate, rangeOf(this.canonical.head), { to });
  }
}
