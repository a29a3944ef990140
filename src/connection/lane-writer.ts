import type { Type } from '../message/types.js';
import { PeerbusError } from '../node/errors.js';
import { quoted } from '../node/wording.js';
import { COMPRESSED, DECLARATION_TAG, declarationKey, encodeDeclaration, MAX_TYPES } from './lane-format.js';
import type { Payload } from './link.js';
import { protocolError } from './protocol-error.js';
import { encodeUint32 } from './uint32.js';
import type { StreamOwner, YamuxStream } from './yamux/stream.js';

/** A broadcast value of this size is queued by reference for all peers. A smaller one is cheaper to copy. */
const MIN_SHARED_SIZE = 8 * 1024;

/** Each type's key and declaration, worked out once for all lanes. */
const declarations = new WeakMap<Type, { readonly key: string; readonly bytes: Uint8Array }>();

/** A shared payload's place in the lane's bytes. */
interface SharedRange {
  readonly start: number;
  readonly end: number;
  release(): void;
}

/** The sending end of a lane. */
export class LaneWriter implements StreamOwner {
  private tags: Map<string, number> | undefined;
  private lastType: Type | undefined;
  private lastTag = 0;
  private shared: SharedRange[] | undefined;
  private sharedBytes = 0;

  constructor(
    readonly stream: YamuxStream,
    private readonly link: { failed(thrown: unknown): void },
  ) {
    stream.owner = this;
  }

  /** The queued bytes that this lane alone holds. */
  get buffered(): number {
    const first = this.shared?.[0];
    const sharedUnsent = first ? this.sharedBytes - Math.max(0, this.stream.sentBytes - first.start) : 0;
    return Math.max(0, this.stream.outgoing.length - sharedUnsent);
  }

  /** The tag that stands for `type`, which is declared first if it is new to this lane. */
  tagOf(type: Type): number {
    if (type !== this.lastType) {
      this.lastTag = this.declare(type);
      this.lastType = type;
    }
    return this.lastTag;
  }

  /** Queues a frame with a copy of `body`. */
  write(tag: number, id: number, body: Uint8Array): void {
    this.header(tag, id, body.length);
    this.stream.outgoing.copy(body);
    this.stream.flush();
  }

  /** Queues a frame with a message's value. */
  writeValue(tag: number, id: number, payload: Payload, compress: boolean): void {
    const deflated = compress ? payload.deflated() : undefined;
    if (deflated) {
      this.header(tag | COMPRESSED, id, 4 + deflated.length);
      this.stream.outgoing.copy(encodeUint32(payload.bytes.length));
      this.lend(deflated, payload);
    } else if (payload.shared && payload.bytes.length >= MIN_SHARED_SIZE) {
      this.header(tag, id, payload.bytes.length);
      this.lend(payload.lasting(), payload);
    } else {
      this.write(tag, id, payload.bytes);
    }
  }

  /** Lets go of the shared payloads that end at or before `offset`. */
  release(offset: number): void {
    for (let range = this.shared?.[0]; range && range.end <= offset; range = this.shared?.[0]) {
      this.shared?.shift();
      this.sharedBytes -= range.end - range.start;
      range.release();
    }
  }

  sent(): void {
    this.release(this.stream.sentBytes);
  }

  consume(): number {
    throw protocolError('data came back along a lane');
  }

  ended(): void {}

  wasReset(): void {
    this.link.failed(protocolError('a lane was reset'));
  }

  private header(tag: number, id: number, length: number): void {
    const { outgoing } = this.stream;
    outgoing.varint(tag);
    outgoing.varint(id);
    outgoing.varint(length);
  }

  private lend(bytes: Uint8Array, payload: Payload): void {
    const { stream } = this;
    if (payload.shared && bytes.length >= MIN_SHARED_SIZE) {
      const start = stream.sentBytes + stream.outgoing.length;
      this.shared ??= [];
      this.shared.push({ start, end: start + bytes.length, release: payload.retain() });
      this.sharedBytes += bytes.length;
      stream.outgoing.push(bytes);
    } else {
      stream.outgoing.keep(bytes);
    }
    stream.flush();
  }

  private declare(type: Type): number {
    let declaration = declarations.get(type);
    if (!declaration) {
      declaration = { key: declarationKey(type), bytes: encodeDeclaration(type) };
      declarations.set(type, declaration);
    }
    const { key, bytes } = declaration;
    this.tags ??= new Map();
    const known = this.tags.get(key);
    if (known !== undefined) return known;

    if (this.tags.size === MAX_TYPES) {
      throw new PeerbusError(
        'TOO_MANY_TYPES',
        `${quoted(type.name)} would be one more than the ${MAX_TYPES} types that a lane can carry. Put what varies ` +
          'in the value, not in the name.',
      );
    }
    const tag = 2 * (this.tags.size + 1);
    this.tags.set(key, tag);
    this.write(DECLARATION_TAG, 0, bytes);
    return tag;
  }
}
