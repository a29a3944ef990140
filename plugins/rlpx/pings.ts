/** Past this many pings without an answer, the oldest is forgotten. Its caller times out. */
const MAX_AWAITED = 1024;

/** Pairs pongs with pings. They carry nothing, so it goes by their order. */
export class Pings {
  private readonly awaited = new Map<number, () => void>();
  private sent = 0;
  private heard = 0;

  constructor(private readonly write: () => void) {}

  send(answered?: () => void): void {
    this.sent++;
    if (answered) this.awaited.set(this.sent, answered);
    this.awaited.delete(this.sent - MAX_AWAITED);
    this.write();
  }

  /** A pong has come. One that nobody asked for counts for nothing. */
  answered(): void {
    if (this.heard === this.sent) return;
    const answered = this.awaited.get(++this.heard);
    this.awaited.delete(this.heard);
    answered?.();
  }
}
