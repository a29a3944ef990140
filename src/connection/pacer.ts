/** Limits the rate of one direction of one link. All of it is synchronous. */
export interface Pacer {
  /** How many whole bytes may pass now: 0 or more. */
  allowance(): number;
  /** These bytes have passed. A frame's header can take them a little past the allowance. */
  spend(bytes: number): void;
  /**
   * The link has more than it was allowed. Call `wake` once, later, and within a few seconds, or the peer takes this
   * end for stalled. The link uses what it is allowed before `wake` returns, and may then wait again.
   */
  wait(wake: () => void): void;
}

/** What paces a link. Pings, signals, and `high` types with their replies and streams pass by. */
export interface Pacing {
  /** Holds back what is sent. */
  readonly upload?: Pacer | undefined;
  /** Holds back the reading of what arrives, and with that the sender's credit. */
  readonly download?: Pacer | undefined;
}
