import type { Timer } from '../../src/core.js';
import { Backoff, shortId } from '../primitives/index.js';
import type { Enode } from '../rlpx/index.js';
import { placesIn } from './enr.js';
import type { Parts } from './parts.js';
import { K } from './protocol.js';
import type { SavedNodes } from './saved-nodes.js';

/** While nobody answers, the seeds are tried again after pauses between these. */
const FIRST_RETRY = 1000;
const MAX_RETRY = 60_000;
/** A table that has just been filled is refreshed this soon, and then ever less often. */
const FIRST_REFRESH = 2 * 60_000;
const RANDOM_LOOKUPS = 3;

/** Fills the table from the seeds, and keeps it alive and full. */
export class Upkeep {
  private readonly retries: Backoff;
  private readonly refreshes: Backoff;
  private running: Promise<void> | undefined;
  private timer: Timer | undefined;
  private alone = false;

  constructor(
    private readonly parts: Parts,
    private readonly saved: SavedNodes,
  ) {
    const { random, settings } = parts.services;
    this.retries = new Backoff(random, FIRST_RETRY, MAX_RETRY);
    this.refreshes = new Backoff(random, FIRST_REFRESH, settings.refreshInterval);
  }

  start(): void {
    this.refreshAfter(0);
    this.checkSoon();
  }

  /** Joins the refresh that is running, if one is. */
  refresh(): Promise<void> {
    this.running ??= this.run().finally(() => {
      this.running = undefined;
      const { bootnodes, lists } = this.parts.services.settings;
      const hasSeeds = bootnodes.length + lists.length + this.saved.nodes.length > 0;
      const [pauses, others] = this.alone && hasSeeds ? [this.retries, this.refreshes] : [this.refreshes, this.retries];
      others.reset();
      this.refreshAfter(pauses.next());
    });
    return this.running;
  }

  private refreshAfter(delay: number): void {
    const { clock, node } = this.parts.services;
    this.timer?.cancel();
    this.timer = clock.after(delay, () =>
      this.refresh().catch((error) => {
        if (!node.signal.aborted) throw error;
      }),
    );
  }

  private checkSoon(): void {
    const { services, table } = this.parts;
    services.clock.after(services.settings.pingInterval * (0.5 + services.random.float()), () => {
      this.checkSoon();
      table.checkNext();
      if (!this.alone && !this.running && table.healthy.length === 0) this.refreshAfter(0);
    });
  }

  private async run(): Promise<void> {
    const { services, table, lookups } = this.parts;
    const { settings, identity, log } = services;
    // The bootnodes are asked however full the table is, so that the halves of a partition find each other again.
    const seeds = [...settings.bootnodes, ...(table.healthy.length < K ? this.saved.nodes : [])];
    const greetings = [...seeds.map((seed) => this.greet(seed)), this.greetListed()];
    // One answer is enough to begin with, so a dead seed or a slow DNS server holds nothing up.
    await Promise.any(greetings).catch(() => {});
    await lookups.find(identity.publicKey);
    // A network that fits in one answer has been seen whole.
    if (table.healthy.length >= K) await Promise.all(Array.from({ length: RANDOM_LOOKUPS }, () => lookups.find()));

    const alone = table.healthy.length === 0;
    if (alone && !this.alone && settings.bootnodes.some(({ id }) => id !== identity.id)) {
      const advice = "Check their keys and UDP ports, Peering's allow and deny, and this machine's clock";
      log.warn(`No bootnode answers. ${advice}. They are tried again.`);
    }
    this.alone = alone;
  }

  private async greetListed(): Promise<void> {
    const { table, lists, sockets } = this.parts;
    const records = table.healthy.length < K ? await lists.sample(K) : [];
    const seeds = records.flatMap((record) => placesIn(record).find(({ host }) => sockets.reaches(host)) ?? []);
    await Promise.any(seeds.map((seed) => this.greet(seed)));
  }

  /** Rejects unless the seed answers. */
  private async greet(seed: Enode): Promise<void> {
    const { services, sockets, protocol } = this.parts;
    const node = await sockets.resolve(seed);
    if (node && protocol.mayAsk(node) && (await protocol.ping(node))) return;
    const problem = `The seed ${shortId(seed.id)} at ${seed.host} was not reached.`;
    services.log.debug(problem);
    throw new Error(problem);
  }
}
