import type { Clock, LocalNode, Logger, Timer } from '../../src/core.js';
import type { Kademlia, LookupOptions, PutResult, StoredValue } from '../kademlia/index.js';
import type { Validation } from '../validation/index.js';
import { isCurrent, type Proof, type Proofs } from './proof.js';

const PREFIX = 'eth-identity/1/';
/** A node that has just joined knows few others, so it publishes again after pauses that grow from this one. */
const FIRST_PAUSE = 1000;
const GROWTH = 8;
/** An entry outlasts this many of its renewals. */
const RENEWALS = 3;
/** As for a forged value. */
const POINTS_FOR_FALSE_ENTRY = 50;

interface Services {
  readonly node: LocalNode;
  readonly clock: Clock;
  readonly log: Logger;
  readonly validation: Validation | undefined;
}

/**
 * The nodes of each address, in Kademlia. An entry has two signatures: the node's on the value, and in it the account's
 * on the node's id. So a node cannot claim another's address, nor an account another's node.
 */
export class Directory {
  private timer: Timer | undefined;

  constructor(
    private readonly services: Services,
    private readonly kademlia: Kademlia,
    private readonly proofs: Proofs,
    private readonly ttl: number,
  ) {
    kademlia.addFilter(PREFIX, (value) => this.proofIn(value) !== undefined);
  }

  /** The ids of an address, the latest signed first. */
  async find(address: string, options: LookupOptions): Promise<string[]> {
    const values = await this.kademlia.getAll(keyOf(address), options);
    const proofs = values.flatMap((value) => this.proofIn(value) ?? []);
    return proofs.sort((a, b) => b.issued - a.issued).map(({ id }) => id);
  }

  put({ address, bytes }: Proof, options: LookupOptions = {}): Promise<PutResult> {
    return this.kademlia.put(keyOf(address), bytes, { ...options, ttl: this.ttl });
  }

  /** Keeps a proof listed, in place of the earlier one, from when the table has an entry. */
  keep(proof: Proof, pause = FIRST_PAUSE): void {
    this.timer?.cancel();
    const { node, clock, log } = this.services;
    const { table } = this.kademlia;
    if (table.size === 0) {
      this.timer = { cancel: table.events.on('add', () => this.keep(proof)) };
      return;
    }
    const delay = Math.min(pause, this.ttl / RENEWALS);
    this.timer = clock.after(delay, () => {
      if (!isCurrent(proof, clock.wall())) return;
      this.keep(proof, delay * GROWTH);
      this.put(proof).catch((err) => {
        if (!node.signal.aborted) log.warn({ err }, `This node was not listed under ${proof.address}.`);
      });
    });
  }

  private proofIn({ key, value, author }: StoredValue): Proof | undefined {
    const proof = this.proofs.read(value, author);
    const { node, clock, validation } = this.services;
    if (proof && key === keyOf(proof.address)) return isCurrent(proof, clock.wall()) ? proof : undefined;
    // A holder that lacks this plugin passes it on in good faith. Absent authors cost nothing, and would fill the bans.
    const peer = node.peers.get(author);
    if (peer) validation?.penalize(peer, POINTS_FOR_FALSE_ENTRY, 'It signed a false eth-identity entry.');
    return undefined;
  }
}

function keyOf(address: string): string {
  return PREFIX + address.toLowerCase();
}
