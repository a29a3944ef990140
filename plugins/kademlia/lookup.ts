import { nearestTo, type Positioned } from './position.js';

/** A query is slow once this share of its timeout has passed. */
const SLOW_SHARE = 0.25;
/** A path may make this many queries beyond the number of nodes wanted, however many leads it is fed. */
const SPARE_QUERIES = 32;

/** What to look for, and how to ask. */
export interface Search<T extends Positioned> {
  readonly target: bigint;
  /** Where to begin, best first. They are dealt out among the paths. */
  readonly starts: readonly T[];
  /** How many of the nearest nodes must have answered. */
  readonly count: number;
  readonly paths: number;
  /** The most queries that one path has in flight. It goes beyond its share of these only while a query is slow. */
  readonly alpha: number;
  /** Milliseconds until a query counts as failed. */
  readonly timeout: number;
  after(delay: number, callback: () => void): { cancel(): void };
  /** Asked just before a lead is followed, so that those which never are cost nothing to check. */
  usable(lead: T): boolean;
  /** Whether two leads to one node say the same. If not, the second gets its turn when the first fails. */
  same(a: T, b: T): boolean;
  /** Resolves to the leads that this node gives. */
  ask(lead: T): Promise<readonly T[]>;
  /** Ends the lookup early. Asked whenever a query has ended. */
  enough?(): boolean;
}

interface Lead<T> {
  readonly entry: T;
  readonly distance: bigint;
}

interface Path<T> {
  /** Farthest first. */
  readonly leads: Lead<T>[];
  /** The distance of the nearest node that has answered it. */
  best: bigint | undefined;
  budget: number;
}

interface Query<T> extends Lead<T> {
  readonly path: Path<T>;
  state: 'prompt' | 'slow' | 'answered' | 'failed';
  timer: { cancel(): void };
  /** Other paths' leads to the same node, kept in case this one is out of date. */
  readonly rivals: [Path<T>, Lead<T>][];
  /** The failed query of the same node before it. */
  readonly earlier: Query<T> | undefined;
}

/**
 * Finds the nodes nearest to a target over disjoint paths, and resolves to those that answered, nearest first.
 *
 * No node is on two paths, and a path follows only the leads that its own nodes gave, so a liar spoils one path. A path
 * goes on for as long as it gets nearer, whatever the others have found. The paths then share the work of asking the
 * `count` nearest, rather than each asking that many.
 */
export function lookup<T extends Positioned>(search: Search<T>): Promise<T[]> {
  return new Promise((resolve) => new Lookup(search, resolve).advance());
}

class Lookup<T extends Positioned> {
  private readonly paths: Path<T>[];
  /** The latest query of each node, by distance. */
  private readonly queries = new Map<bigint, Query<T>>();
  private readonly inFlight = new Set<Query<T>>();
  private readonly answered: Query<T>[] = [];

  constructor(
    private readonly search: Search<T>,
    private readonly resolve: (found: T[]) => void,
  ) {
    const { starts, paths, count } = search;
    this.paths = Array.from({ length: paths }, (_, index) => {
      const path = { leads: [], best: undefined, budget: count + SPARE_QUERIES };
      const share = starts.filter((_, rank) => rank % paths === index);
      this.learn(path, share);
      return path;
    });
  }

  advance(): void {
    if (!this.search.enough?.()) {
      for (const path of this.paths) this.extend(path, path);
      for (const path of this.paths) if (path.best === undefined) this.restart(path);
      for (const query of this.inFlight) if (this.matters(query.path, query.distance, query)) return;
    }
    for (const { timer } of this.inFlight) timer.cancel();
    this.inFlight.clear();
    const found = this.answered.map((query) => query.entry);
    this.resolve(found.sort(nearestTo(this.search.target)).slice(0, this.search.count));
  }

  /** A path that has had no answer, and has nobody left to ask, begins with a lead that another has to spare. */
  private restart(path: Path<T>): void {
    for (const donor of this.paths) this.extend(path, donor);
  }

  /** Starts as many queries on `path` as it may, from the leads of `source`. */
  private extend(path: Path<T>, source: Path<T>): void {
    while (this.hasRoom(path)) {
      const lead = source.leads.at(-1);
      if (!lead || !this.matters(path, lead.distance)) return;
      source.leads.pop();
      const earlier = this.queries.get(lead.distance);
      if (earlier && this.inFlight.has(earlier)) earlier.rivals.push([source, lead]);
      else if (earlier?.state !== 'answered' && this.isUntried(lead, earlier)) this.start(path, lead, earlier);
    }
  }

  private hasRoom(path: Path<T>): boolean {
    const { alpha, paths } = this.search;
    let all = 0;
    let prompt = 0;
    for (const query of this.inFlight) {
      if (query.path !== path) continue;
      all++;
      if (query.state === 'prompt') prompt++;
    }
    return path.budget > 0 && all < alpha && prompt < alpha / paths;
  }

  /** Whether a node would bring its path nearer, or could be among the nearest of all. */
  private matters(path: Path<T>, distance: bigint, running?: Query<T>): boolean {
    if (path.best === undefined || distance < path.best) return true;
    let nearer = 0;
    for (const query of this.answered) if (query.distance < distance) nearer++;
    // A prompt query is expected to succeed when choosing whom to ask, but not when choosing to stop.
    if (!running)
      for (const query of this.inFlight) if (query.state === 'prompt' && query.distance < distance) nearer++;
    return nearer < this.search.count;
  }

  private isUntried({ entry }: Lead<T>, latest: Query<T> | undefined): boolean {
    for (let query = latest; query; query = query.earlier) if (this.search.same(query.entry, entry)) return false;
    return this.search.usable(entry);
  }

  private start(path: Path<T>, { entry, distance }: Lead<T>, earlier: Query<T> | undefined): void {
    const { search } = this;
    const timer = search.after(search.timeout * SLOW_SHARE, () => {
      query.state = 'slow';
      query.timer = search.after(search.timeout * (1 - SLOW_SHARE), () => this.end(query, undefined));
      this.advance();
    });
    const query: Query<T> = { entry, distance, path, state: 'prompt', timer, rivals: [], earlier };
    path.budget--;
    this.queries.set(distance, query);
    this.inFlight.add(query);
    search.ask(entry).then(
      (leads) => this.end(query, leads),
      () => this.end(query, undefined),
    );
  }

  private end(query: Query<T>, leads: readonly T[] | undefined): void {
    if (!this.inFlight.delete(query)) return;
    const { path, distance } = query;
    query.timer.cancel();
    query.state = leads ? 'answered' : 'failed';
    if (leads) {
      this.answered.push(query);
      if (path.best === undefined || distance < path.best) path.best = distance;
      this.learn(path, leads);
    } else {
      for (const [rival, { entry }] of query.rivals) this.learn(rival, [entry]);
    }
    this.advance();
  }

  private learn({ leads }: Path<T>, entries: readonly T[]): void {
    for (const entry of entries) {
      const distance = entry.position ^ this.search.target;
      if (this.queries.get(distance)?.state !== 'answered') leads.push({ entry, distance });
    }
    leads.sort((a, b) => (a.distance > b.distance ? -1 : 1));
  }
}
