import { peerbus } from '#proto/discv4';
import type { Timer } from '../../src/core.js';
import { hasCode } from '../primitives/index.js';
import { type Enode, formatEnode, parseEnode } from '../rlpx/index.js';
import type { Services } from './services.js';
import type { Table } from './table.js';

const { SavedNodes: Wire } = peerbus.discv4;

/** The format's version is in the key, so that a later format's value is left alone. */
const KEY = 'v1/nodes';
const CAPACITY = 64;
/** How long a change to the table waits to be written: while the list has room, and from then on. */
const SHORT_DELAY = 2000;
const LONG_DELAY = 5 * 60_000;

/** The nodes to ask after a restart. */
export class SavedNodes {
  nodes: readonly Enode[] = [];
  private timer: Timer | undefined;

  constructor(
    private readonly services: Services,
    private readonly table: Table,
  ) {
    table.events.on('add', () => {
      this.timer ??= services.clock.after(this.nodes.length < CAPACITY ? SHORT_DELAY : LONG_DELAY, () => this.flush());
    });
  }

  /** The list is only a help, so a damaged one does not keep the node from starting. */
  async load(): Promise<void> {
    try {
      const bytes = await this.services.store.get(KEY);
      this.nodes = bytes ? Wire.decode(bytes).enodes.slice(0, CAPACITY).map(parseEnode) : [];
    } catch (err) {
      this.services.log.warn({ err }, 'The saved nodes cannot be read, so this node joins through its bootnodes.');
    }
  }

  /**
   * Writes what waits to be written. Earlier entries fill the places that the table cannot, so an outage loses none.
   */
  async flush(): Promise<void> {
    const { store, random, log } = this.services;
    if (!this.timer) return;
    this.timer.cancel();
    this.timer = undefined;
    const current = random.sample(this.table.healthy, CAPACITY);
    const earlier = this.nodes.filter(({ id }) => !current.some((node) => node.id === id));
    this.nodes = [...current, ...earlier].slice(0, CAPACITY);
    try {
      await store.put(KEY, Wire.encode({ enodes: this.nodes.map(formatEnode) }).finish());
    } catch (err) {
      // A simulated node that has crashed is refused its store, as it should be.
      if (hasCode(err, 'NODE_CLOSED')) return;
      log.warn({ err }, 'The nodes cannot be saved, so a restart will need a bootnode.');
    }
  }
}
