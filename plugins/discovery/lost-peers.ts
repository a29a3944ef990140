import type { DisconnectReason, Peer } from '../../src/core.js';
import type { NodeRecord } from '../kademlia/index.js';
import { Backoff, RecentMap } from '../primitives/index.js';
import { Routine } from './routine.js';
import type { Services } from './services.js';

/** Past this many, the peer lost longest ago is forgotten. */
const CAPACITY = 8;
const FIRST_PAUSE = 20_000;
const MAX_PAUSE = 120_000;
const GIVE_UP_AFTER = 24 * 3_600_000;
/** How a link ends when the network between two nodes fails. */
const CUT_OFF = ['TIMEOUT', 'CONNECTION_LOST'];

/**
 * Wins back peers that were cut off. In a partition each side fills its target from its own, so that afterwards
 * nothing else would ever hold a link across.
 */
export class LostPeers {
  private readonly lost = new RecentMap<string, { record: NodeRecord; since: number }>(CAPACITY);
  private readonly routine: Routine;

  constructor(private readonly services: Services) {
    const { clock, random } = services;
    this.routine = new Routine(clock, new Backoff(random, FIRST_PAUSE, MAX_PAUSE), () => this.tryOne());
  }

  note({ id, held }: Peer, { code }: DisconnectReason): void {
    const { kademlia, clock } = this.services;
    const record = held && CUT_OFF.includes(code) ? kademlia.table.get(id) : undefined;
    if (!record) return;
    this.lost.set(id, { record, since: clock.now() });
    this.routine.start();
  }

  /** One dial at a time, however many are lost: most of them have simply gone. */
  private async tryOne(): Promise<boolean> {
    const { kademlia, peering, clock, random } = this.services;
    for (const [id, { since }] of this.lost) if (clock.now() - since > GIVE_UP_AFTER) this.lost.delete(id);
    for (const [id, { record }] of random.sample(this.lost, 1)) {
      const peer = await kademlia.connect(kademlia.table.get(id) ?? record).catch(() => undefined);
      if (!peer) continue;
      this.lost.delete(id);
      peering.keep(peer);
    }
    return this.lost.size > 0;
  }
}
