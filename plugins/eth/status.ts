import { equalBytes } from '@noble/curves/utils.js';
import { type Peer, PeerbusError } from '../../src/core.js';
import type { ChainHead } from './chain.js';
import type { ForkId, ForkSchedule } from './fork-id.js';
import { type BlockRange, Status68, Status69 } from './messages.js';
import type { Network } from './network.js';

const STATUS_TIMEOUT = 5000;

/** What a peer has said of its chain. Only its network, genesis and fork id have been checked. */
export interface Status {
  readonly version: number;
  readonly networkId: bigint;
  readonly genesisHash: Uint8Array;
  readonly forkId: ForkId;
  readonly latestHash: Uint8Array;
  /** From eth/69 on. */
  readonly earliest?: number | undefined;
  /** From eth/69 on. */
  readonly latest?: number | undefined;
  /** Only in eth/68. */
  readonly totalDifficulty?: bigint | undefined;
}

export function rangeOf({ header, earliest = 0 }: ChainHead): BlockRange {
  return { earliest: Math.min(earliest, header.number), latest: header.number, latestHash: header.hash };
}

export function isSoundRange({ earliest = 0, latest = 0, latestHash }: Partial<Status>): boolean {
  return earliest <= latest && (latestHash?.some((byte) => byte !== 0) ?? false);
}

/** The first exchange of a link. */
export class StatusExchange {
  constructor(
    private readonly network: Network,
    private readonly forks: ForkSchedule,
  ) {}

  /** Resolves to the peer's status if that fits. Otherwise it ends the link, with a reason that says why. */
  async shake(peer: Peer, head: ChainHead): Promise<Status | undefined> {
    try {
      const status = await this.exchange(peer, head);
      const message = this.objection(peer, status, head);
      if (!message) return status;
      void peer.disconnect({ code: 'WRONG_NETWORK', message });
    } catch (thrown) {
      if (!(thrown instanceof PeerbusError) || thrown.code !== 'TIMEOUT') throw thrown;
      peer.abort({ code: 'TIMEOUT', message: `The peer sent no eth status within ${STATUS_TIMEOUT} ms.` });
    }
    return undefined;
  }

  private async exchange(peer: Peer, head: ChainHead): Promise<Status> {
    const version = peer.version('eth') ?? 0;
    const ours = {
      version,
      networkId: BigInt(this.network.id),
      genesisHash: this.network.genesis.hash,
      forkId: this.forks.idAt(head.header),
      totalDifficulty: head.totalDifficulty ?? 0n,
      ...rangeOf(head),
    };
    const wait = { timeout: STATUS_TIMEOUT };
    const [theirs] = await (version === 68
      ? Promise.all([peer.next(Status68, wait), peer.send(Status68, ours)])
      : Promise.all([peer.next(Status69, wait), peer.send(Status69, ours)]));
    return theirs;
  }

  /** Why a peer with this status is of no use to a node at `head`, if it is of none. */
  private objection(peer: Peer, status: Status, head: ChainHead): string | undefined {
    const { id, genesis } = this.network;
    const agreed = peer.version('eth');
    if (status.version !== agreed) return `The peer's status is of eth/${status.version}, not eth/${agreed}.`;
    if (status.networkId !== BigInt(id)) return `The peer's network id is ${status.networkId}, not ${id}.`;
    if (!equalBytes(status.genesisHash, genesis.hash)) return 'The peer has another genesis block.';
    if (status.version > 68 && !isSoundRange(status)) return "The peer's range of blocks is impossible.";
    const objection = this.forks.objection(head.header, status.forkId);
    if (objection === 'stale') return "The peer's fork id lacks a fork that this node has passed.";
    return objection && "The peer's fork id is of another chain, or this node's list of forks is out of date.";
  }
}
