/** Lets a sender go on for a time, and counts what it sent. */
export class Quota {
  sent = 0;
  private readonly end: number;
  private untilClock = 0;

  /** @param stride Messages between looks at the clock, so that reading it is not what is measured. */
  constructor(
    duration: number,
    private readonly stride: number,
  ) {
    this.end = performance.now() + duration;
  }

  readonly another = (): boolean => {
    if (this.untilClock === 0) {
      if (performance.now() >= this.end) return false;
      this.untilClock = this.stride;
    }
    this.untilClock--;
    this.sent++;
    return true;
  };
}
