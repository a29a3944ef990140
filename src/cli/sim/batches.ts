/** Few enough for a node's `maxPending`, and for processes that start side by side on a small machine. */
const BATCH_SIZE = 8;

/** Runs `work` on a few items at a time. After a failure it waits for the rest of that batch, and starts no other. */
export async function inBatches<T>(items: readonly T[], work: (item: T) => Promise<unknown>): Promise<void> {
  for (let start = 0; start < items.length; start += BATCH_SIZE) {
    const outcomes = await Promise.allSettled(items.slice(start, start + BATCH_SIZE).map(work));
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  }
}
