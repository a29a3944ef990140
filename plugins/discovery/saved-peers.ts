import { parseAddress, type Store, type Timer } from '../../src/core.js';
import type { Target } from '../peering/index.js';
import { hasCode } from '../primitives/index.js';
import { NODES, provenAddress } from './exchange.js';
import { type Services, SMALL_NETWORK } from './services.js';

/** The format's version is in the key, so that a later format's value is left alone. */
const KEY = 'v1/peers';
const CAPACITY = 64;
/** How long a change to the table waits to be written: while few nodes are saved, and from then on. */
const SHORT_DELAY = 200;
const LONG_DELAY = 60_000;

/** The nodes to ask after a restart. */
export class SavedPeers {
  /** Those likeliest to answer come first. */
  targets: readonly Target[] = [];
  private timer: Timer | undefined;
  private failing = false;

  constructor(
    private readonly services: Services,
    private readonly store: Store,
  ) {}

  /** The list is only a help, so a damaged one does not keep the node from starting. */
  async load(): Promise<void> {
    await this.store.checkFormat(1);
    try {
      const bytes = await this.store.get(KEY);
      const saved = (bytes && NODES.decode(bytes).addresses) ?? [];
      this.targets = saved
        .slice(0, CAPACITY)
        .map((address) => ({ id: parseAddress(address).id, addresses: [address] }));
    } catch (error) {
      this.services.log.warn({ err: error }, 'The saved peers cannot be read, so this node joins through its seeds.');
    }
  }

  saveSoon(): void {
    const delay = this.targets.length < SMALL_NETWORK ? SHORT_DELAY : LONG_DELAY;
    this.timer ??= this.services.clock.after(delay, () => this.save());
  }

  /** Writes what still waits to be written. */
  async flush(): Promise<void> {
    if (this.timer) await this.save();
  }

  /** Earlier entries fill the places that the table cannot, so a start with the network down loses nothing. */
  async save(): Promise<void> {
    const { node, kademlia, random, log } = this.services;
    this.timer?.cancel();
    this.timer = undefined;
    const records = random.sample(kademlia.table.entries());
    records.sort((a, b) => Number(node.peers.has(b.id)) - Number(node.peers.has(a.id)));
    const current = records.map((record) => ({ id: record.id, addresses: provenAddress(record) }));
    const ids = new Set<string | undefined>(current.map(({ id }) => id));
    this.targets = [...current, ...this.targets.filter(({ id }) => !ids.has(id))].slice(0, CAPACITY);
    try {
      await this.store.put(KEY, NODES.encode({ addresses: this.targets.flatMap(({ addresses }) => addresses) }));
      this.failing = false;
    } catch (error) {
      // A simulated node that has crashed is refused its store, as it should be.
      if (hasCode(error, 'NODE_CLOSED')) return;
      if (!this.failing) log.warn({ err: error }, 'The peers cannot be saved, so a restart will need a seed.');
      this.failing = true;
    }
  }
}
