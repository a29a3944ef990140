/** Matches replies to calls by their order, which spares a stack the ids and timeouts that real requests have. */
export class Replies {
  private readonly waiting: ((payload: Uint8Array) => void)[] = [];

  /** The reply to what has just been sent. */
  next(): Promise<Uint8Array> {
    return new Promise((resolve) => this.waiting.push(resolve));
  }

  readonly arrived = (payload: Uint8Array): void => this.waiting.shift()?.(payload);
}
