import { Clock, inject, LocalNode, Logger, type Peer, Plugins, plugin, Store } from '../../src/core.js';
import { Validation } from '../validation/index.js';
import { type Agreement, agree, type Question } from './agreement.js';
import { type Download, type Owner, RunningDownload } from './download.js';
import type { Job } from './job.js';
import { Positions } from './positions.js';

export type { Job, Keys, Progress, RequestBounds, Result } from './job.js';
export type { Agreement, Download, Question };

/** The points at which `Validation` bans. */
const LIE_PENALTY = 100;

/** Fetches a long list of items from many peers at once, verifies them, and delivers them within a memory bound. */
@plugin({ name: 'downloader', version: 1 })
export class Downloader {
  private readonly plugins = inject(Plugins);
  private readonly store = inject(Store);
  private readonly running = new Set<Promise<unknown>>();
  private readonly owner: Owner = {
    node: inject(LocalNode),
    clock: inject(Clock),
    log: inject(Logger),
    positions: new Positions(this.store),
    drop: (peer, reason) => this.drop(peer, reason),
  };

  /** Starts a download, on the peers that are connected now and those that connect later. */
  start<Item, Value>(job: Job<Item, Value>): Download<Item> {
    const download = new RunningDownload(this.owner, job);
    const ended: Promise<unknown> = download.done.catch(() => {}).then(() => this.running.delete(ended));
    this.running.add(ended);
    return download;
  }

  /** Resolves once several peers give the same answer, such as what there is to download. */
  agree<Answer>(question: Question<Answer>): Promise<Agreement<Answer>> {
    return agree(this.owner, question);
  }

  /** Deletes the position that is stored under a job's `resume`, so that it starts from the first item again. */
  forget(name: string): Promise<void> {
    return this.owner.positions.forget(name);
  }

  /** Ends the link to a peer that has provably lied. If the node has `Validation`, the peer is banned too. */
  drop(peer: Peer, reason: string): void {
    this.owner.log.info({ peer: peer.id, reason }, 'Dropped a peer that lied');
    peer.abort({ code: 'BAD_DATA', message: reason });
    this.plugins.find(Validation)?.penalize(peer, LIE_PENALTY, reason);
  }

  async startup(): Promise<void> {
    await this.store.checkFormat(1);
  }

  /**
   * A delivery that is under way may finish, and store its position. The wait is bounded, as it may await the close.
   */
  async cleanup(): Promise<void> {
    if (this.running.size === 0) return;
    const { node, clock } = this.owner;
    await new Promise<unknown>((resolve) => {
      clock.after(node.limits.closeTimeout, () => resolve(undefined));
      void Promise.all(this.running).then(resolve);
    });
  }
}
