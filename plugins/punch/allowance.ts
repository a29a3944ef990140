const WINDOW = 60_000;
const MAX_PER_DESTINATION = 12;
const MAX_IN_ALL = 256;

/** Limits the attempts that lead nowhere, and so the packets that peers can have this node send to a bystander. */
export class Allowance {
  private readonly recent = new Set<{ readonly destination: string; readonly at: number }>();

  /** Counts an attempt, unless there have been too many in the last minute. Returns a function that takes it back. */
  take(destination: string, now: number): (() => void) | undefined {
    const { recent } = this;
    for (const each of recent) if (now - each.at >= WINDOW) recent.delete(each);
    const same = [...recent].filter((each) => each.destination === destination);
    if (same.length >= MAX_PER_DESTINATION || recent.size >= MAX_IN_ALL) return undefined;
    const attempt = { destination, at: now };
    recent.add(attempt);
    return () => void recent.delete(attempt);
  }
}
