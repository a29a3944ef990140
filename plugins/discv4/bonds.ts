import type { Clock } from '../../src/core.js';
import { RecentMap } from '../primitives/index.js';
import type { Enode } from '../rlpx/index.js';
import type { Enr } from './enr.js';

const PROOF_LIFE = 12 * 3_600_000;
/** Past either, the oldest is forgotten, and costs one more ping when it is next met. */
const MAX_PROVEN = 8192;
const MAX_UNPROVEN = 1024;

/** What has passed between this node and one key at one IP address. */
export class Bond {
  /** When it last answered a ping, which proves that it receives there. */
  provenAt = Number.NEGATIVE_INFINITY;
  /** When it last had the chance to prove this node. */
  offeredAt = Number.NEGATIVE_INFINITY;
  /** The TCP port that it gave in a ping, or 0. */
  port = 0;
  /** The number of its latest record, if it has records. */
  seq: bigint | undefined;
  record: Enr | undefined;
  /** Neighbours do not name the request that they answer, so queries take turns. */
  lastQuery: Promise<unknown> = Promise.resolve();

  constructor(private readonly clock: Clock) {}

  /** Whether this node answers its queries. */
  get isProven(): boolean {
    return this.clock.now() - this.provenAt < PROOF_LIFE;
  }

  /** Whether it should answer this node's. */
  get knowsUs(): boolean {
    return this.clock.now() - this.offeredAt < PROOF_LIFE;
  }
}

/** The endpoint proofs. Those who have given none are kept apart, so that forged pings push no proof out. */
export class Bonds {
  private readonly proven = new RecentMap<string, Bond>(MAX_PROVEN);
  private readonly unproven = new RecentMap<string, Bond>(MAX_UNPROVEN);
  private readonly hosts = new RecentMap<string, Bond>(MAX_PROVEN);

  constructor(private readonly clock: Clock) {}

  of(node: Enode): Bond {
    const key = keyOf(node);
    const known = this.proven.get(key) ?? this.unproven.get(key);
    if (known) return known;
    const bond = new Bond(this.clock);
    this.unproven.set(key, bond);
    return bond;
  }

  prove(node: Enode): Bond {
    const bond = this.of(node);
    bond.provenAt = this.clock.now();
    this.unproven.delete(keyOf(node));
    this.proven.set(keyOf(node), bond);
    this.hosts.set(node.host, bond);
    return bond;
  }

  /** Whether some key is proven at an IP address. */
  isProvenHost(host: string): boolean {
    return this.hosts.get(host)?.isProven ?? false;
  }
}

function keyOf({ id, host }: Enode): string {
  return `${id} ${host}`;
}
