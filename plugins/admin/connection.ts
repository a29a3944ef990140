import type { Caller } from './caller.js';
import type { TextChannel } from './channel.js';
import { Session } from './session.js';

/** What one connection may cost. */
export interface ConnectionLimits {
  readonly maxBatch: number;
  readonly maxBuffered: number;
}

/** Who keeps track of connections. */
export interface ConnectionOwner {
  ended(): void;
  dropped(reason: string): void;
}

/** A session over a channel that stays open. */
export class Connection {
  private readonly session: Session;
  private answering = 0;
  private isFinishing = false;
  private isEnded = false;

  constructor(
    private readonly channel: TextChannel,
    caller: Caller,
    private readonly limits: ConnectionLimits,
    private readonly owner: ConnectionOwner,
  ) {
    this.session = new Session(caller, limits.maxBatch, (text) => this.send(text), channel.renew?.bind(channel));
  }

  start(): void {
    this.channel.listen(
      (text) => void this.receive(text),
      () => this.end(),
    );
  }

  /** The caller will send no more. The channel closes once it has had its replies. */
  finish(): void {
    this.isFinishing = true;
    if (this.answering === 0) this.close();
  }

  /** Aborts what is under way, and ends the subscriptions. The replies still go out. */
  interrupt(reason: unknown): void {
    this.session.end(reason);
  }

  close(reason?: string): void {
    if (this.isEnded) return;
    this.end();
    this.channel.close(reason);
  }

  private async receive(text: string): Promise<void> {
    if (this.isEnded) return;
    this.answering++;
    const reply = await this.session.answer(text);
    this.answering--;
    if (reply !== undefined) this.send(reply);
    if (this.isFinishing) this.finish();
  }

  /** What is unread is weighed before the text is added, so that no one reply is too large for a reader. */
  private send(text: string): void {
    if (this.isEnded) return;
    const { maxBuffered } = this.limits;
    if ((this.channel.buffered ?? 0) > maxBuffered) {
      const reason = `it left more than 'maxBuffered', ${maxBuffered} B, unread`;
      this.owner.dropped(reason);
      this.close(reason);
      return;
    }
    try {
      this.channel.send(text);
    } catch {
      // A user's channel may throw once it has closed.
      this.end();
    }
  }

  private end(): void {
    this.isEnded = true;
    this.session.end();
    this.owner.ended();
  }
}
