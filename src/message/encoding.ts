import { deflate } from '#platform';
import type { Payload } from '../connection/link.js';
import { messageOf, PeerbusError } from '../node/errors.js';
import type { Limits } from '../node/limits.js';
import type { MemoryPool } from '../node/memory.js';
import { ignore } from '../node/promises.js';
import { formatBytes, printable, quoted } from '../node/wording.js';
import { concat } from '../platform/bytes.js';
import type { Kind, Type, TypeName } from './types.js';

/** Below this size, compression cannot pay for itself. */
const MIN_COMPRESSED_SIZE = 128;
/** A compressed body must save more than the length that it carries. */
const MIN_SAVING = 8;

/** A code would not tell these from the failure of a handler's own request. */
const carriedFailures = new WeakSet<PeerbusError>();

/** The most bytes that a value of `type` may have. An unknown type has the node's default. */
export function sizeLimitOf(type: Type | undefined, limits: Limits): number {
  return type?.maxSize ?? limits.maxMessageSize;
}

/** Encodes a value within its type's limit. The result may be a view of the value. */
export function encodeValue<T>(type: Type<T>, value: T, limits: Limits): Uint8Array {
  let bytes: Uint8Array;
  try {
    bytes = type.codec.encode(value);
    if (!(bytes instanceof Uint8Array)) throw new TypeError(`the codec '${type.codec.name}' returned no Uint8Array`);
  } catch (cause) {
    throw new PeerbusError('ENCODE_FAILED', `Cannot encode ${describe(type)}: ${messageOf(cause)}`, { cause });
  }
  const limit = sizeLimitOf(type, limits);
  if (bytes.length > limit) throw tooLarge(type, bytes.length, limit);
  return bytes;
}

export function decodeValue<T>(type: Type<T>, bytes: Uint8Array, peer: string | undefined): T {
  try {
    return type.codec.decode(bytes);
  } catch (cause) {
    const message = `Cannot decode ${describe(type)}: ${printable(messageOf(cause), 500)}`;
    throw new PeerbusError('DECODE_FAILED', message, { cause, peer });
  }
}

/** Decodes a value that came inside another message, and so has passed none of a link's checks. */
export function decodeCarried<T>(type: Type<T>, bytes: Uint8Array, codec: string, limits: Limits, peer?: string): T {
  try {
    if (codec !== type.codec.name) throw mismatch(type, codec, peer);
    const limit = sizeLimitOf(type, limits);
    if (bytes.length > limit) throw tooLarge(type, bytes.length, limit, peer);
    return decodeValue(type, bytes, peer);
  } catch (error) {
    if (error instanceof PeerbusError) carriedFailures.add(error);
    throw error;
  }
}

/** Whether `decodeCarried` threw this, for a value that the node `id` had sent. */
export function isCarriedFailure(thrown: unknown, id: string): boolean {
  return thrown instanceof PeerbusError && thrown.peer === id && carriedFailures.has(thrown);
}

/** The error for a message that a link passed over: too large, or else it would not decompress. */
export function unreadable(type: Named, size: number, limit: number, peer: string): PeerbusError {
  if (size > limit) return tooLarge(type, size, limit, peer);
  return new PeerbusError('DECODE_FAILED', `Cannot decompress ${describe(type)}.`, { peer });
}

interface Named {
  readonly name: TypeName;
  readonly kind: Kind;
}

function mismatch(type: Type, codec: string, peer: string | undefined): PeerbusError {
  const problem = `${describe(type)} was sent in ${quoted(codec)}, but the receiver has it in ${quoted(type.codec.name)}`;
  return new PeerbusError('CODEC_MISMATCH', `${problem}. Use one definition at both ends.`, { peer });
}

function tooLarge(type: Named, size: number, limit: number, peer?: string): PeerbusError {
  const problem = `${describe(type)} is ${formatBytes(size)}, over its limit of ${formatBytes(limit)}`;
  const advice = 'Raise maxSize on the type at both ends, or use a stream';
  return new PeerbusError('MESSAGE_TOO_LARGE', `${problem}. ${advice}.`, { peer });
}

function describe({ name, kind }: Named): string {
  return kind === 'reply' ? `the reply to ${quoted(name)}` : quoted(name);
}

/** An encoded value. With a pool, it is one that several links share. */
export class EncodedPayload implements Payload {
  private compressed: Uint8Array | null | undefined;
  private copy: Uint8Array | undefined;
  private holders = 0;

  constructor(
    readonly bytes: Uint8Array,
    private readonly pool?: MemoryPool,
  ) {}

  get shared(): boolean {
    return this.pool !== undefined;
  }

  deflated(): Uint8Array | undefined {
    if (this.compressed === undefined) {
      const result = this.bytes.length < MIN_COMPRESSED_SIZE ? this.bytes : deflate(this.bytes);
      this.compressed = result.length + MIN_SAVING < this.bytes.length ? result : null;
    }
    return this.compressed ?? undefined;
  }

  lasting(): Uint8Array {
    this.copy ??= concat([this.bytes]);
    return this.copy;
  }

  retain(): () => void {
    const { pool } = this;
    if (!pool) return ignore;
    const size = (this.compressed ?? this.bytes).length;
    if (this.holders++ === 0) pool.charge(size);
    return () => {
      if (--this.holders === 0) pool.charge(-size);
    };
  }
}
