import { inflate } from '#platform';
import { peerbus } from '#proto/link';
import type { Priority } from '../message/types.js';
import { view } from '../platform/bytes.js';
import type { Clock } from '../platform/clock.js';
import { FrameParser } from './frame-parser.js';
import {
  COMPRESSED,
  DECLARATION_TAG,
  decodeDeclaration,
  FAILURE_TAG,
  MAX_CONTROL_SIZE,
  MAX_DECLARATION_SIZE,
  MAX_TYPES,
} from './lane-format.js';
import type { Declaration, LinkHost } from './link.js';
import { protocolError } from './protocol-error.js';
import { readUint32 } from './uint32.js';
import type { StreamOwner, YamuxStream } from './yamux/stream.js';

/** One window of compressed input can hold seconds of work, so a lane yields after inflating this much. */
const INFLATED_PER_TURN = 4 * 2 ** 20;

/** What a lane's reader needs of its link. */
export interface ReaderContext {
  readonly host: LinkHost;
  readonly clock: Clock;
  readonly isOpen: boolean;
  /** A frame of the control lane. */
  control(body: Uint8Array): void;
  /** A lane that had paused to let the event loop turn has read on. */
  readOn(): void;
  failed(thrown: unknown): void;
}

/** The receiving end of a lane. */
export abstract class LaneReader extends FrameParser implements StreamOwner {
  private inflated = 0;

  constructor(
    protected readonly link: ReaderContext,
    readonly stream: YamuxStream,
  ) {
    super();
  }

  /** A lane carries bytes one way, so this end has nothing to finish. */
  ended(): void {}

  /** The link is closing, and with no more credit to wait for, the peer could see no progress in a paced read. */
  ending(): void {
    this.stream.paced = false;
  }

  sent(): void {}

  wasReset(): void {
    this.link.failed(protocolError('a lane was reset'));
  }

  protected accepts(): boolean {
    return this.link.isOpen && this.inflated < INFLATED_PER_TURN;
  }

  /** The value of a compressed body, or else the size that it claims. Nothing inflates past `limit`. */
  protected decompress(body: Uint8Array, limit: number): Uint8Array | number {
    const size = body.length < 4 ? 0 : readUint32(body, 0);
    if (size === 0 || size > limit) return size;
    if (this.inflated === 0) this.link.clock.nextTurn(() => this.endTurn());
    this.inflated += size;
    try {
      const bytes = inflate(view(body, 4), size);
      return bytes.length === size ? view(bytes, 0) : size;
    } catch {
      return size;
    }
  }

  private endTurn(): void {
    this.inflated = 0;
    this.stream.resume();
    this.link.readOn();
  }
}

/** Reads the control lane. */
export class ControlReader extends LaneReader {
  protected wants(tag: number, _id: number, length: number): boolean {
    if (length > MAX_CONTROL_SIZE) throw protocolError(`a control frame announces ${length} B`);
    return tag === 0;
  }

  protected frame(_tag: number, _id: number, body: Uint8Array): void {
    this.link.control(body);
  }
}

/** Reads a reply lane. A reply that nobody waits for is skipped as it comes. */
export class ReplyReader extends LaneReader {
  protected wants(tag: number, id: number, length: number): boolean {
    if (tag > FAILURE_TAG) throw protocolError(`a reply has the tag ${tag}`);
    const limit = this.link.host.replyLimit(id) + (tag === FAILURE_TAG ? MAX_CONTROL_SIZE : 0);
    if (length > limit) this.link.host.unreadableReply(id, length);
    return length <= limit;
  }

  protected frame(tag: number, id: number, body: Uint8Array): void {
    const { host } = this.link;
    if (tag === FAILURE_TAG) {
      host.failure(id, peerbus.link.Failure.decode(body));
      return;
    }
    const value = tag === COMPRESSED ? this.decompress(body, host.replyLimit(id)) : body;
    if (typeof value === 'number') host.unreadableReply(id, value);
    else host.reply(id, value);
  }
}

/** Reads the lane of one priority. */
export class MessageReader extends LaneReader {
  /** By number, from 1. */
  private readonly types: Declaration[] = [];

  constructor(
    link: ReaderContext,
    stream: YamuxStream,
    private readonly lane: Priority,
  ) {
    super(link, stream);
  }

  protected override accepts(): boolean {
    return super.accepts() && this.link.host.accepts(this.lane);
  }

  protected wants(tag: number, id: number, length: number): boolean {
    if (tag === DECLARATION_TAG) {
      if (length > MAX_DECLARATION_SIZE) throw protocolError(`a type's declaration announces ${length} B`);
      if (this.types.length === MAX_TYPES) throw protocolError(`a lane declared more than ${MAX_TYPES} types`);
      return true;
    }
    const type = this.typeOf(tag);
    const fits = length <= this.link.host.sizeLimit(type);
    if (!fits) this.link.host.unreadable(type, id, length);
    return fits;
  }

  protected frame(tag: number, id: number, body: Uint8Array): void {
    if (tag === DECLARATION_TAG) {
      this.types.push(decodeDeclaration(body));
      return;
    }
    const { host } = this.link;
    const type = this.typeOf(tag);
    const value = tag & COMPRESSED ? this.decompress(body, host.sizeLimit(type)) : body;
    if (typeof value === 'number') host.unreadable(type, id, value);
    else host.message(this.lane, type, id, value);
  }

  private typeOf(tag: number): Declaration {
    const type = tag <= 2 * MAX_TYPES + 1 ? this.types[(tag >> 1) - 1] : undefined;
    if (!type) throw protocolError(`a message has the tag ${tag}, of no declared type`);
    return type;
  }
}
