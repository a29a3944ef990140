/** Runs a tree of tasks, some side by side and the rest depth first, so that what it holds stays bounded. */
export class Crew {
  /** @param stop Told of each failure at once, so that it can end the other tasks. */
  constructor(
    private free: number,
    private readonly stop: (thrown: unknown) => void,
  ) {}

  /** Settles only when every task that it began has. When nobody is free, the caller does the work itself. */
  async each<T>(items: readonly T[], task: (item: T) => Promise<void>): Promise<void> {
    const begun: Promise<void>[] = [];
    let failure: { thrown: unknown } | undefined;
    const attempt = (item: T): Promise<void> =>
      task(item).catch((thrown) => {
        failure ??= { thrown };
        this.stop(thrown);
      });
    for (const item of items) {
      if (failure) break;
      if (this.free === 0) {
        await attempt(item);
      } else {
        this.free--;
        begun.push(attempt(item).then(() => void this.free++));
      }
    }
    await Promise.all(begun);
    if (failure) throw failure.thrown;
  }
}
