import {
  Clock,
  type Context,
  Cryptography,
  inject,
  type MessageType,
  PeerbusError,
  type TypeName,
} from '../../src/core.js';
import { quoted } from '../primitives/index.js';
import type { Letter } from './envelope.js';
import { readId } from './message-id.js';
import type { Settings } from './options.js';
import { SeenCache } from './seen-cache.js';

const utf8 = new TextEncoder();

/** What makes two values of a type the same. */
export type KeyOf<T> = (value: T) => string | Uint8Array;

/** Lets through the first message with each key, for the types that have keys. */
export class DuplicateKeys {
  private readonly clock = inject(Clock);
  private readonly cryptography = inject(Cryptography);
  private readonly readers = new Map<TypeName, (ctx: Context) => string | Uint8Array>();
  private seen: SeenCache | undefined;

  constructor(private readonly settings: Settings) {}

  /** Returns a function that undoes it. */
  define<T>(type: MessageType<T>, keyOf: KeyOf<T> | undefined): () => void {
    if (this.readers.has(type.name)) {
      throw new PeerbusError('BAD_OPTION', `${quoted(type.name)} has a duplicate key already.`);
    }
    const reader = (ctx: Context): string | Uint8Array => (keyOf ? keyOf(ctx.read(type)) : ctx.bytes);
    this.readers.set(type.name, reader);
    return () => {
      if (this.readers.get(type.name) === reader) this.readers.delete(type.name);
    };
  }

  /** Takes the key of a message that has passed its checks. One that failed them must never take a key. */
  claim({ name, channel, author, expires }: Letter, ctx: Context): 'first' | 'duplicate' | 'full' {
    const reader = this.readers.get(name);
    if (!reader) return 'first';
    const own = reader(ctx);
    if (typeof own !== 'string' && !(own instanceof Uint8Array)) {
      const problem = `The duplicate key of ${quoted(name)} must be a string or a Uint8Array`;
      throw new PeerbusError('BAD_OPTION', `${problem}, not ${typeof own}.`);
    }
    const scope = utf8.encode(JSON.stringify([name, channel]));
    const key = readId(this.cryptography.sha256(scope, typeof own === 'string' ? utf8.encode(own) : own));

    const { maxSeen, ttl, clockSkew } = this.settings;
    const wall = this.clock.wall();
    this.seen ??= new SeenCache(maxSeen);
    this.seen.sweep(wall);
    const isKnown = this.seen.has(key);
    // An author that gives its copy a short life must not make the key lapse before the others' copies come.
    const isKept = this.seen.add(key, author, Math.max(expires, wall + ttl) + clockSkew);
    if (isKnown) return 'duplicate';
    return isKept ? 'first' : 'full';
  }
}
