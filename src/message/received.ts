import type { Declaration } from '../connection/link.js';
import { PeerbusError } from '../node/errors.js';
import type { Peer } from '../node/peer.js';
import { printable, quoted } from '../node/wording.js';
import type { Context } from './context.js';
import { decodeValue } from './encoding.js';
import { footprintOf } from './footprint.js';
import type { Kind, Type, TypeName } from './types.js';

/** A type as its sender describes it. Replies have one too. */
export type Description = Omit<Declaration, 'kind'> & { readonly kind: Kind };

/** How far a message has come on its way to its handlers. */
export type Phase = 'validating' | 'valid' | 'receiving' | 'received' | 'refused';

/** The inbox, as a message sees it. */
export interface Recipient {
  readonly peer: Peer;
  /** Aborts when the link ends. */
  readonly signal: AbortSignal;
  exclusive<T>(message: Received, work: () => T | PromiseLike<T>): Promise<T>;
}

/** Whoever waits for the end of a delivery. */
export interface Receipt {
  /** `false` for a datagram, which came by itself. */
  readonly carried: boolean;
  onValid(): void;
  resolve(outcome: 'handled' | 'unhandled' | 'refused'): void;
  reject(error: PeerbusError): void;
}

/** A received message: the `Context` that plugins see, and the dispatcher's notes about it. */
export class Received implements Context {
  origin: string;
  vouched = true;
  channel: string | undefined;
  phase: Phase = 'validating';
  stopped = false;
  /** Whether it came before the peer was admitted. */
  early = false;
  /** What it is charged to its peer's account while it waits or runs. Zero while it is not held. */
  cost = 0;
  /** Whether `cost` includes its decoded value. */
  weighed = false;
  /** Whether the inbox has counted it as started. */
  started = false;
  /** Whether it is a request whose reply a closing link waits for. */
  owed = false;
  /** Only a delivery has one. */
  receipt: Receipt | undefined;
  /** Why nobody waits for this request any more. */
  cancelled: PeerbusError | undefined;
  /** The next message of its peer that waits for the same handler. */
  nextAside: Received | undefined;

  private decodedAs: Type | undefined;
  private value: unknown;
  private controller: AbortController | undefined;

  /**
   * @param lane The index of its queue in the inbox.
   * @param order Its place among all of its peer's messages.
   */
  constructor(
    readonly recipient: Recipient,
    readonly description: Description,
    readonly id: number,
    public bytes: Uint8Array,
    readonly lane: number,
    readonly order: number,
  ) {
    this.origin = recipient.peer.id;
  }

  get peer(): Peer {
    return this.recipient.peer;
  }

  get name(): TypeName {
    return this.description.name;
  }

  get kind(): Kind {
    return this.description.kind;
  }

  get codec(): string {
    return this.description.codec;
  }

  get carried(): boolean {
    return this.receipt?.carried ?? false;
  }

  get signal(): AbortSignal {
    if (this.kind !== 'request') return this.recipient.signal;
    this.controller ??= new AbortController();
    if (this.cancelled) this.controller.abort(this.cancelled);
    return this.controller.signal;
  }

  /** What its value costs, if that has been decoded. */
  footprint(): number | undefined {
    return this.decodedAs && footprintOf(this.value, this.bytes.length);
  }

  is(type: Type): boolean {
    return type.name === this.name && type.kind === this.kind && this.mayBe(type);
  }

  read<T>(type: Type<T>): T {
    if (type !== this.decodedAs) {
      this.check(type);
      this.value = decodeValue(type, this.bytes, this.peer.id);
      this.decodedAs = type;
    }
    // The value was decoded by this very type.
    return this.value as T;
  }

  stop(): void {
    this.stopped = true;
  }

  exclusive<T>(work: () => T | PromiseLike<T>): Promise<T> {
    return this.recipient.exclusive(this, work);
  }

  cancel(reason: PeerbusError): void {
    this.cancelled ??= reason;
    this.controller?.abort(reason);
  }

  /** What the sender says of a type counts for nothing: the local definition decides who may send it, and when. */
  private mayBe(type: Type): boolean {
    return (type.admission || !this.early) && (type.gossip || this.origin === this.peer.id);
  }

  private check(type: Type): void {
    const { name, kind, codec, replyCodec } = this.description;
    const details = { peer: this.peer.id };
    if (type.name !== name) {
      const problem = `This message is ${quoted(name)}, not ${quoted(type.name)}`;
      throw new PeerbusError('BAD_OPTION', `${problem}. Ask ctx.is(Type) before ctx.read(Type).`, details);
    }
    if (type.kind !== kind || type.codec.name !== codec || (type.reply?.codec.name ?? '') !== replyCodec) {
      const theirs = signature(kind, codec, replyCodec);
      const ours = signature(type.kind, type.codec.name, type.reply?.codec.name ?? '');
      const problem = `${quoted(name)} was sent as ${theirs}, but the receiver has it as ${ours}`;
      throw new PeerbusError('CODEC_MISMATCH', `${problem}. Use one definition at both ends.`, details);
    }
    if (!type.relay && this.kind !== 'reply' && this.peer.features.relayed) {
      throw new PeerbusError('REFUSED', `${quoted(name)} came through a relay, and has { relay: false }.`, details);
    }
    if (!this.mayBe(type)) {
      const needed = this.early ? 'admission' : 'gossip';
      const how = this.early ? 'before its peer was admitted' : 'from an author other than its peer';
      throw new PeerbusError('REFUSED', `${quoted(name)} came ${how}, which needs { ${needed}: true }.`, details);
    }
  }
}

/** A type's kind and codecs, as an error shows them. */
export function signature(kind: Kind, codec: string, replyCodec: string): string {
  return printable(`a ${kind} in ${codec}${replyCodec ? ` with a reply in ${replyCodec}` : ''}`, 600);
}
