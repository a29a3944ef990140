import type { Envelope } from './envelope.js';
import type { MessageId } from './message-id.js';

/** How long a message can be pulled from a node that has it, unless its `ttl` is less. */
const RETENTION = 30_000;
/** What a message costs beyond its body, so that empty ones are bounded too. */
export const ENTRY_COST = 768;

/** A message that this node has proven, with its notes about passing it on. */
export interface Entry extends Envelope {
  /** The links that it crossed to come here. */
  readonly hops: number;
  /** Monotonic time. */
  arrivedAt: number;
  /** Whether a rule of this node has accepted it. */
  vouched: boolean;
  /** This node answers for the buckets below this height. */
  height: number;
  /** The height up to which it has been passed on, once it has. */
  covered: number | undefined;
  /** The id of a peer for each time that it pulled the message. */
  pulledBy: string[] | undefined;
}

/** The recent messages, numbered in the order that they were added. When it is full, the oldest go. */
export class Archive {
  private readonly byId = new Map<MessageId, Entry>();
  /** From `head` on. What has gone leaves a hole, until half are holes. */
  private entries: (Entry | undefined)[] = [];
  private head = 0;
  private bytes = 0;
  /** The number that the next message will have. */
  end = 0;

  constructor(private readonly capacity: number) {}

  get isEmpty(): boolean {
    return this.byId.size === 0;
  }

  /** The newest message always stays, whatever its size. */
  add(entry: Entry): void {
    this.byId.set(entry.id, entry);
    this.entries.push(entry);
    this.bytes += entry.body.length + ENTRY_COST;
    this.end++;
    while (this.bytes > this.capacity && this.byId.size > 1) this.dropOldest();
  }

  /** Takes a message back, so that nobody hears of it or can pull it. */
  withdraw(entry: Entry): void {
    entry.arrivedAt = Number.NEGATIVE_INFINITY;
  }

  get(id: MessageId, now: number): Entry | undefined {
    const entry = this.byId.get(id);
    return entry && isFresh(entry, now) ? entry : undefined;
  }

  /** The messages from number `start` on that can still be pulled: the newest `limit` of them at most. */
  since(start: number, limit: number, now: number): Entry[] {
    const first = Math.max(this.head, this.entries.length - Math.min(this.end - start, limit));
    return this.entries.slice(first).filter((entry): entry is Entry => entry !== undefined && isFresh(entry, now));
  }

  /** Lets go of the oldest messages, as far as they can no longer be pulled. */
  sweep(now: number): void {
    for (let oldest = this.entries[this.head]; oldest && !isFresh(oldest, now); oldest = this.entries[this.head]) {
      this.dropOldest();
    }
  }

  private dropOldest(): void {
    const oldest = this.entries[this.head];
    if (!oldest) return;
    this.byId.delete(oldest.id);
    this.bytes -= oldest.body.length + ENTRY_COST;
    this.entries[this.head++] = undefined;
    if (this.head < this.entries.length / 2) return;
    this.entries = this.entries.slice(this.head);
    this.head = 0;
  }
}

function isFresh({ arrivedAt, letter }: Entry, now: number): boolean {
  return now - arrivedAt < Math.min(letter.ttl, RETENTION);
}
