const SECOND = 1000;
/** Once the cache is half full, an author that has this share of it gets no more. */
const AUTHOR_SHARE = 1 / 8;
/** How many of the seconds that were swept are remembered, in case the clock is set back. */
const MAX_SWEPT = 3600;

/** What may be forgotten after one second. */
interface Cohort {
  readonly keys: string[];
  readonly byAuthor: Map<string, number>;
}

/** Remembers each key until its time, and never for less: when it is full it takes no more. Times are wall times. */
export class SeenCache {
  /** The second after which each may be forgotten. */
  private readonly seconds = new Map<string, number>();
  private readonly cohorts = new Map<number, Cohort>();
  private readonly byAuthor = new Map<string, number>();
  private readonly suspended = new Set<string>();
  private readonly swept = new Set<number>();
  /** Places taken. A key whose time was extended has one in each of its cohorts. */
  private taken = 0;
  private sweptAt = 0;

  constructor(private readonly capacity: number) {}

  has(key: string): boolean {
    return this.seconds.has(key) && !this.suspended.has(key);
  }

  /** Counts a key as unseen until it is added again. It keeps its place, so that doing so takes no other. */
  suspend(key: string): void {
    if (this.seconds.has(key)) this.suspended.add(key);
  }

  /** Whether a key of this author would be taken. */
  hasRoom(author: string): boolean {
    if (this.taken < this.capacity / 2) return true;
    return this.taken < this.capacity && (this.byAuthor.get(author) ?? 0) < this.capacity * AUTHOR_SHARE;
  }

  /** Whether a key with this time could have been here and gone. For a time still to come, the clock was set back. */
  mayHaveForgotten(until: number): boolean {
    return this.swept.has(Math.floor(until / SECOND));
  }

  /** Remembers `key` until at least `until`. Returns false if there is no room. */
  add(key: string, author: string, until: number): boolean {
    const second = Math.floor(until / SECOND);
    this.suspended.delete(key);
    if (second <= (this.seconds.get(key) ?? Number.NEGATIVE_INFINITY)) return true;
    if (!this.hasRoom(author)) return false;
    let cohort = this.cohorts.get(second);
    if (!cohort) {
      cohort = { keys: [], byAuthor: new Map() };
      this.cohorts.set(second, cohort);
    }
    this.seconds.set(key, second);
    cohort.keys.push(key);
    count(cohort.byAuthor, author, 1);
    count(this.byAuthor, author, 1);
    this.taken++;
    return true;
  }

  /** Forgets what is past its time. It works at most once a second, so it may be called for every message. */
  sweep(now: number): void {
    const current = Math.floor(now / SECOND);
    if (current === this.sweptAt) return;
    this.sweptAt = current;
    for (const [second, cohort] of this.cohorts) if (second < current) this.forget(second, cohort);
    for (const second of this.swept) {
      if (this.swept.size <= MAX_SWEPT) break;
      this.swept.delete(second);
    }
  }

  private forget(second: number, { keys, byAuthor }: Cohort): void {
    for (const key of keys) {
      if (this.seconds.get(key) !== second) continue;
      this.seconds.delete(key);
      this.suspended.delete(key);
    }
    for (const [author, number] of byAuthor) count(this.byAuthor, author, -number);
    this.taken -= keys.length;
    this.cohorts.delete(second);
    this.swept.add(second);
  }
}

function count(counts: Map<string, number>, author: string, change: number): void {
  const total = (counts.get(author) ?? 0) + change;
  if (total > 0) counts.set(author, total);
  else counts.delete(author);
}
