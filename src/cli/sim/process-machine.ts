import { parseAddress } from '../../identity/address.js';
import { PeerbusError } from '../../node/errors.js';
import { ignore } from '../../node/promises.js';
import { quoted } from '../../node/wording.js';
import { MemoryStore } from '../../platform/memory-store.js';
import type { Switchable } from '../../sim/churn.js';
import { contentsOf } from '../../sim/snapshot.js';
import type { SavedNode } from '../../sim/snapshot-format.js';
import type { NodePlan, Observer } from './adapter.js';
import { Child } from './child.js';
import type { FromChild } from './child-protocol.js';

/** What all the machines of a process adapter share. */
export interface Site {
  readonly modules: readonly string[];
  readonly observer: Observer;
  isWatched: boolean;
  isClosed: boolean;
  messages: number;
}

/** What outlasts a node's process: its key, port and store. It runs one process at a time. */
export class ProcessMachine implements Switchable {
  readonly store = new MemoryStore();
  addresses: readonly string[] = [];
  /** From its start until its end. */
  child: Child | undefined;
  private isUp = false;
  private launched: Promise<unknown> = Promise.resolve();

  constructor(
    readonly plan: NodePlan,
    private readonly site: Site,
    readonly network?: string,
  ) {}

  get running(): Child | undefined {
    return this.isUp ? this.child : undefined;
  }

  get down(): boolean {
    return !this.isUp;
  }

  require(): Child {
    if (this.running) return this.running;
    throw new PeerbusError('NODE_CLOSED', `The node ${quoted(this.plan.name)} is not running. Start it first.`);
  }

  /** Starts come one after another, so that churn and a user who both ask get one process. */
  start(states: SavedNode['plugins'] = {}): Promise<void> {
    const launched = this.launched.then(() => (this.isUp ? undefined : this.launch(states)));
    this.launched = launched.catch(ignore);
    return launched;
  }

  async stop(): Promise<void> {
    const child = this.running;
    this.isUp = false;
    await child?.call('close').catch((error) => (error.code === 'TIMEOUT' ? child.kill() : undefined));
    await child?.ended;
  }

  async crash(): Promise<void> {
    this.isUp = false;
    await this.child?.kill();
  }

  private async launch(states: SavedNode['plugins']): Promise<void> {
    await this.child?.ended;
    const { plan, site, network } = this;
    const store = await contentsOf(this.store);
    if (site.isClosed) throw new PeerbusError('NODE_CLOSED', 'The network has been closed.');

    let action: 'stop' | 'crash' = 'crash';
    const child = new Child(quoted(plan.name), (message) => {
      if ('closed' in message) action = 'stop';
      else if (!site.isClosed) this.hear(message);
    });
    this.child = child;
    child.ended.then(() => {
      this.isUp = false;
      this.child = undefined;
      if (!site.isClosed) site.observer.down(plan.id, action);
    });

    const port = this.addresses.map((address) => parseAddress(address).port)[0] ?? 0;
    try {
      await child.call('launch', {
        plan,
        modules: site.modules,
        port,
        network,
        store,
        states,
        isWatched: site.isWatched,
      });
    } catch (error) {
      await child.kill();
      throw error;
    }
  }

  private hear(message: FromChild): void {
    if ('writes' in message) this.store.write(message.writes);
    if ('sent' in message) this.site.messages += message.sent;
    if (!('report' in message)) return;
    if (message.report.type === 'ready') {
      this.addresses = message.report.addresses;
      this.isUp = true;
    }
    this.site.observer.report(this.plan.id, message.report);
  }
}
