import type { Pacer } from '../pacer.js';

/** A stream that can be asked to offer its owner what it holds. */
interface Resumable {
  resume(): void;
}

/** Shares a download's allowance among the streams that have bytes to hand over. */
export class PacedIntake {
  private readonly waiting = new Set<Resumable>();

  /** @param woken Called after the streams that waited have had their turn. */
  constructor(
    readonly pacer: Pacer,
    private readonly woken: () => void,
  ) {}

  /** The stream has used up the allowance, and has more. */
  wait(stream: Resumable): void {
    const first = this.waiting.size === 0;
    this.waiting.add(stream);
    if (first) this.pacer.wait(() => this.wake());
  }

  /** The link has closed, so no lane may hand over the rest of a message. */
  stop(): void {
    this.waiting.clear();
  }

  /** The first may take it all, so they take turns at being first. */
  private wake(): void {
    const streams = [...this.waiting];
    this.waiting.clear();
    for (const stream of [...streams.slice(1), ...streams.slice(0, 1)]) stream.resume();
    this.woken();
  }
}
