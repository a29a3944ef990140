import type { DisconnectReason } from '../../src/core.js';
import { Backoff } from '../primitives/index.js';
import { Routine } from './routine.js';
import type { SavedPeers } from './saved-peers.js';
import { Seed } from './seed.js';
import { type Services, SMALL_NETWORK } from './services.js';

/** How many seeds, and how many saved peers, one round dials. */
const ROUND_SIZE = 16;
const FIRST_RETRY = 1000;
const MAX_RETRY = 30_000;
/** Thousands who called a busy seed every `MAX_RETRY` would push out each other's handshakes, and none get in. */
const MAX_BUSY_RETRY = 5 * 60_000;
/** A busy seed turns some callers away, so the log is told only after this many rounds or milliseconds. */
const PATIENT_ROUNDS = 3;
const PATIENCE = 5000;
const FAILURES_SHOWN = 3;
const FIRST_CALL = 10_000;
const MAX_CALL = 10 * 60_000;
/** How a link ends although the other node stays as it was. */
const STILL_THERE = ['IDLE', 'TOO_MANY_PEERS'];

/** What a bootstrap tells its plugin. */
export interface BootstrapEvents {
  /** A node has answered that may know others which this one does not. */
  met(): void;
  /** This node has no seed but itself, and no saved peer has answered. */
  first(): void;
}

/** Finds a way into the network: at the start, whenever the node is alone, and when a seed comes back. */
export class Bootstrap {
  private readonly rounds: Routine;
  private readonly calls: Routine;
  /** The time without an answer, while there is one. */
  private outage: { since: number; rounds: number; reported: boolean } | undefined;

  constructor(
    private readonly services: Services,
    private readonly given: readonly Seed[],
    private readonly saved: SavedPeers,
    private readonly events: BootstrapEvents,
  ) {
    const { clock, random } = services;
    const whileDown = new Backoff(random, FIRST_RETRY, MAX_RETRY);
    const whileBusy = new Backoff(random, FIRST_RETRY, MAX_BUSY_RETRY);
    const pauses = {
      next: (): number => (this.seeds.some(({ isBusy }) => isBusy) ? whileBusy : whileDown).next(),
      reset: (): void => {
        whileDown.reset();
        whileBusy.reset();
      },
    };
    this.rounds = new Routine(clock, pauses, () => this.round());
    this.calls = new Routine(clock, new Backoff(random, FIRST_CALL, MAX_CALL), () => this.call());
  }

  /** Why the seeds have not answered, for people. */
  get failures(): string {
    const messages = this.seeds.flatMap(({ failure }) => failure?.message ?? []);
    return messages.slice(0, FAILURES_SHOWN).join(' ');
  }

  isSeed(id: string): boolean {
    return this.given.some((seed) => seed.id === id);
  }

  async start(): Promise<void> {
    if (this.given.some(({ mayBeOther }) => mayBeOther)) this.calls.start();
    await this.rounds.run();
  }

  /** The link to a peer has ended. */
  left(id: string, { code }: DisconnectReason): void {
    const seed = this.given.find((each) => each.id === id);
    if (seed && !STILL_THERE.includes(code)) {
      seed.seenAt = Number.NEGATIVE_INFINITY;
      this.calls.restart();
    }
    if (this.isAlone) this.rounds.start();
  }

  private get seeds(): Seed[] {
    return this.given.filter(({ isSelf }) => !isSelf);
  }

  private get isAlone(): boolean {
    const { node, kademlia, peering } = this.services;
    if (kademlia.table.size === 0) return true;
    return peering.wanted > 0 && ![...node.peers.keys()].some((id) => kademlia.table.get(id));
  }

  private async round(): Promise<boolean> {
    const { node, clock, kademlia } = this.services;
    if (node.signal.aborted) return false;
    const outage = this.outage ?? { since: clock.now(), rounds: 0, reported: false };
    this.outage = undefined;
    if (!this.isAlone) return false;

    // Once the table has entries, Kademlia and Peering try those.
    const saved = kademlia.table.size === 0 ? this.saved.targets : [];
    const known = batchOf(saved, outage.rounds).map((target) => new Seed(this.services, target));
    const visits = [...batchOf(this.seeds, outage.rounds), ...known].map((each) => each.visit());
    if (await anyTrue(visits)) {
      this.events.met();
      return false;
    }
    if (node.signal.aborted || !this.isAlone) return false;

    this.outage = outage;
    outage.rounds++;
    if (this.seeds.length === 0) {
      this.events.first();
      return saved.length > 0;
    }
    if (!outage.reported && (outage.rounds >= PATIENT_ROUNDS || clock.now() - outage.since >= PATIENCE)) {
      outage.reported = true;
      this.services.log.warn(`No seed has answered, and this node will keep trying. ${this.failures}`);
    }
    return true;
  }

  /** A seed that came back with an empty table would otherwise start a second network with the next newcomer. */
  private async call(): Promise<boolean> {
    const { node, clock, kademlia, peering, random } = this.services;
    // The rounds are dialing the seeds already.
    if (this.isAlone && this.seeds.length > 0) return true;
    const isDue = ({ id, mayBeOther, seenAt }: Seed): boolean =>
      mayBeOther && !node.peers.has(id ?? '') && clock.now() - seenAt >= MAX_CALL / 2;
    const [seed] = random.sample(this.given.filter(isDue), 1);
    const { size } = kademlia.table;
    // The larger the network, the more nodes share this task.
    if (!seed || random.float() * size > SMALL_NETWORK) return true;

    const { id, failure } = seed;
    const isBack = (await seed.visit()) && (failure !== undefined || seed.id !== id);
    const peer = isBack ? node.peers.get(String(seed.id)) : undefined;
    if (peer && size < SMALL_NETWORK) peering.keep(peer);
    if (isBack) this.events.met();
    return true;
  }
}

/** The items whose turn it is in that round. */
function batchOf<T>(items: readonly T[], round: number): T[] {
  const start = (round % Math.ceil(items.length / ROUND_SIZE)) * ROUND_SIZE;
  return items.slice(start, start + ROUND_SIZE);
}

/** Resolves with the first `true`, so that a dead seed's timeout delays nothing. */
function anyTrue(results: readonly Promise<boolean>[]): Promise<boolean> {
  return new Promise((resolve) => {
    const all = results.map(async (result) => (await result) && resolve(true));
    Promise.all(all).then(() => resolve(false));
  });
}
