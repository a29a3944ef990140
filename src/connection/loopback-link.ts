import type { Type } from '../message/types.js';
import type { LinkFeatures } from '../node/peer.js';
import { RESOLVED } from '../node/promises.js';
import type { Declaration, Failure, Greeting, Lane, Link, LinkHost, Payload } from './link.js';

/** What an empty message weighs in a queue. */
const MESSAGE_COST = 16;

interface Parcel {
  readonly type: Type;
  readonly id: number;
  readonly bytes: Uint8Array;
}

/** A node's link to itself, for messages with `self: true`. What it is sent comes back in a microtask. */
export class LoopbackLink implements Link {
  readonly localId: string;
  readonly address: string;
  readonly direction = 'outbound';
  readonly features: LinkFeatures = { priorities: false, streams: false, datagrams: false, relayed: false };
  bytesSent = 0;
  bytesReceived = 0;

  private host: LinkHost | undefined;
  private parcels: Parcel[] = [];
  private due = false;

  constructor(readonly remote: Greeting) {
    this.localId = remote.id;
    this.address = `self://${remote.id}@self`;
  }

  get buffered(): number {
    return this.bytesSent - this.bytesReceived;
  }

  get flushed(): boolean {
    return this.buffered === 0;
  }

  get progress(): number {
    return this.bytesReceived;
  }

  start(host: LinkHost): void {
    this.host = host;
  }

  send(type: Type, id: number, payload: Payload): void {
    const bytes = payload.bytes.length > 0 ? Uint8Array.from(payload.bytes) : payload.bytes;
    if (type.kind === 'reply') {
      RESOLVED.then(() => this.host?.reply(id, bytes));
      return;
    }
    this.parcels.push({ type, id, bytes });
    this.bytesSent += bytes.length + MESSAGE_COST;
    this.resume();
  }

  fail(id: number, failure: Failure): void {
    RESOLVED.then(() => this.host?.failure(id, failure));
  }

  /** Replies never wait, and must not seem to. */
  queued(lane: Lane): number {
    return lane === 'reply' ? 0 : this.buffered;
  }

  resume(): void {
    if (this.due) return;
    this.due = true;
    RESOLVED.then(() => this.deliver());
  }

  close(): Promise<void> {
    this.destroy();
    return RESOLVED;
  }

  destroy(): void {
    this.host = undefined;
    this.parcels = [];
  }

  private deliver(): void {
    this.due = false;
    let count = 0;
    for (const { type, id, bytes } of this.parcels.slice()) {
      if (!this.host?.accepts(type.priority)) break;
      count++;
      this.bytesReceived += bytes.length + MESSAGE_COST;
      this.host.message(type.priority, declarationOf(type), id, bytes);
    }
    this.parcels.splice(0, count);
    if (count > 0) this.host?.sent();
  }
}

function declarationOf({ name, kind, codec, reply, admission }: Type): Declaration {
  // Replies never come here.
  return { name, kind: kind as Declaration['kind'], codec: codec.name, replyCodec: reply?.codec.name ?? '', admission };
}
