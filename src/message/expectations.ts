import type { PeerbusError } from '../node/errors.js';
import type { WaitOptions } from '../node/peer.js';
import { Wait, type WaitOwner } from '../node/wait.js';
import { quoted, shortId } from '../node/wording.js';
import type { Exchange } from './exchange.js';
import type { Received } from './received.js';
import type { Type, TypeName } from './types.js';

/** The bounds of the queue in which `admission` messages wait for `peer.next`. An empty queue takes any size. */
const MAX_KEPT = 16;
const MAX_KEPT_BYTES = 64 * 1024;

interface Expectation {
  readonly type: Type;
}

/** One peer's calls of `peer.next` that wait for a message, and `admission` messages that wait for such a call. */
export class Expectations implements WaitOwner<Expectation> {
  private readonly waits: Wait<unknown, Expectation>[] = [];
  private readonly kept: Received[] = [];

  constructor(private readonly exchange: Exchange) {}

  get busy(): boolean {
    return this.waits.length > 0;
  }

  /** The type under which a message of this name is awaited. */
  typeOf(name: TypeName): Type | undefined {
    return this.waits.find(({ subject }) => subject.type.name === name)?.subject.type;
  }

  /** Resolves to the next message of `type`. Throws if one was kept, and will not decode. */
  next(type: Type, options: WaitOptions | undefined): Promise<unknown> {
    const index = type.admission ? this.kept.findIndex((message) => message.is(type)) : -1;
    const [kept] = index < 0 ? [] : this.kept.splice(index, 1);
    if (kept) {
      this.exchange.account.hold(-kept.bytes.length);
      return Promise.resolve(kept.read(type));
    }
    const { clock, limits } = this.exchange.services;
    const wait = new Wait({ type }, this, clock, options?.timeout ?? limits.requestTimeout, options?.signal);
    this.waits.push(wait);
    return wait.promise;
  }

  /** Removes and returns the oldest wait that `message` ends. */
  claim(message: Received): Wait<unknown, Expectation> | undefined {
    const index = this.waits.findIndex(({ subject }) => message.is(subject.type));
    return index < 0 ? undefined : this.waits.splice(index, 1)[0];
  }

  /** Keeps a message for a later `next`, if there is room. */
  keep(message: Received): boolean {
    const size = this.kept.reduce((sum, { bytes }) => sum + bytes.length, message.bytes.length);
    if (this.kept.length === MAX_KEPT || (this.kept.length > 0 && size > MAX_KEPT_BYTES)) return false;
    message.bytes = new Uint8Array(message.bytes);
    this.kept.push(message);
    this.exchange.account.hold(message.bytes.length);
    return true;
  }

  /** The link has ended. */
  end(error: PeerbusError): void {
    this.kept.length = 0;
    for (const wait of this.waits.splice(0)) wait.reject(error);
  }

  describe({ type }: Expectation): string {
    return `The wait for ${quoted(type.name)} from ${shortId(this.exchange.peer.id)}`;
  }

  abandoned(expectation: Expectation): void {
    const index = this.waits.findIndex(({ subject }) => subject === expectation);
    this.waits.splice(index, 1);
    this.exchange.stir();
  }
}
