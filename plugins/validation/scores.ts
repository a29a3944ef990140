/** The share of a full table that goes at once, so that a flood of new ids does not cost a search each. */
const EVICTED_SHARE = 0.1;

interface Score {
  readonly points: number;
  readonly at: number;
}

/**
 * Penalty points by id, which halve every `halfLife`. A full table forgets its lowest scores, so an offender cannot
 * wash its own away with a flood of new ids that have done less.
 */
export class Scores {
  private readonly scores = new Map<string, Score>();

  constructor(
    private readonly halfLife: number,
    private readonly capacity: number,
  ) {}

  get(id: string, now: number): number {
    const score = this.scores.get(id);
    return score ? this.decayed(score, now) : 0;
  }

  /** Returns the new score. */
  add(id: string, points: number, now: number): number {
    if (this.scores.size >= this.capacity && !this.scores.has(id)) this.evict(now);
    const total = this.get(id, now) + points;
    this.scores.set(id, { points: total, at: now });
    return total;
  }

  delete(id: string): void {
    this.scores.delete(id);
  }

  private decayed({ points, at }: Score, now: number): number {
    return points * 2 ** ((at - now) / this.halfLife);
  }

  private evict(now: number): void {
    const ranked = Array.from(this.scores, ([id, score]) => ({ id, points: this.decayed(score, now) }));
    ranked.sort((a, b) => a.points - b.points);
    for (const { id } of ranked.slice(0, Math.ceil(this.capacity * EVICTED_SHARE))) this.scores.delete(id);
  }
}
