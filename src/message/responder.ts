import type { Failure, LinkStream } from '../connection/link.js';
import { coded, messageOf, PeerbusError, ReplyError } from '../node/errors.js';
import type { IncomingStream } from '../node/peer.js';
import { Throttle } from '../node/throttle.js';
import { quoted } from '../node/wording.js';
import { EncodedPayload, encodeValue } from './encoding.js';
import type { Exchange } from './exchange.js';
import { encodeFailureData, MAX_FAILURE_TEXT } from './failure-data.js';
import type { Description, Received } from './received.js';
import { recordDrop, recordMessage } from './traffic.js';
import type { Type } from './types.js';

/** Tells one peer what became of its messages: replies, accepted streams, and as much of a failure as it may know. */
export class Responder {
  /** Set when the link has ended, after which there is nobody to tell. */
  ended = false;
  /** The peer's streams that are open or still being handled, and whether the handler of each has finished. */
  private streams: Map<LinkStream, boolean> | undefined;
  private notices: Throttle | undefined;

  constructor(private readonly exchange: Exchange) {}

  get hasStreams(): boolean {
    return Boolean(this.streams?.size);
  }

  /** Sends the result of a request's handler. */
  reply(request: Received, type: Type, value: unknown): void {
    if (this.ended || request.cancelled) return;
    const { link, services } = this.exchange;
    try {
      const bytes = encodeValue(type, value, services.limits);
      link.send(type, request.id, new EncodedPayload(bytes));
      recordMessage(this.exchange, 'out', type, bytes);
    } catch (thrown) {
      const error = coded(thrown, 'ENCODE_FAILED', `Cannot send the reply to ${quoted(type.name)}`);
      services.reporter.error(error);
      const { code, message } = error.code === 'MESSAGE_TOO_LARGE' ? error : genericFailure(request);
      this.fail(request, { code, message });
    }
  }

  /** Accepts a stream, or throws why not. */
  accept(opening: Received, type: Type, value: unknown): { stream: LinkStream; incoming: IncomingStream<unknown> } {
    const { link, services, peer } = this.exchange;
    const { maxStreams } = services.limits;
    this.streams ??= new Map();
    if (this.streams.size >= maxStreams && !reclaimOne(this.streams)) {
      const problem = `${quoted(type.name)} would be one more than the ${maxStreams} streams that a peer may have open`;
      const advice = 'Finish or cancel some, or raise limits.maxStreams at the receiver';
      throw new PeerbusError('TOO_MANY_STREAMS', `${problem}. ${advice}.`, { peer: peer.id });
    }
    const stream = link.acceptStream?.(opening.id, type.priority);
    if (!stream) throw new PeerbusError('UNSUPPORTED', 'This link has no streams.', { peer: peer.id });
    this.streams.set(stream, false);
    return { stream, incoming: { value, readable: stream.readable, writable: stream.writable } };
  }

  /** The handler of a stream has returned or thrown. Its place is free once the stream has ended too. */
  handled(stream: LinkStream): void {
    this.streams?.set(stream, true);
    stream.finished.then(() => {
      this.streams?.delete(stream);
      this.exchange.stir();
    });
  }

  /** A handler threw. Returns the error, which is reported unless it is the handler's answer or its caller has gone. */
  handlerFailed(message: Received, thrown: unknown): PeerbusError {
    const { reporter } = this.exchange.services;
    const text = `The handler of ${quoted(message.name)} failed: ${messageOf(thrown)}`;
    const error = new PeerbusError('HANDLER_FAILED', text, { cause: thrown, peer: message.peer.id });
    const isAnswer = message.kind === 'request' && thrown instanceof ReplyError;
    const abandoned = message.cancelled && message.kind !== 'stream';
    if (!isAnswer && !abandoned) {
      recordDrop(this.exchange, 'in', message, error.code);
      reporter.error(error);
    }
    if (message.kind === 'request') this.fail(message, isAnswer ? this.answer(thrown) : genericFailure(message));
    return error;
  }

  /** A message was dropped before any handler saw it. It is reported here, and its sender is told. */
  dropped(description: Description, id: number, error: PeerbusError): void {
    this.exchange.counters.dropped++;
    recordDrop(this.exchange, 'in', description, error.code);
    this.exchange.services.reporter.error(error);
    // What a user's own codec threw is not the peer's to read.
    const isPrivate = error.cause !== undefined && !(error.cause instanceof PeerbusError);
    const cause = {
      code: error.code,
      message: isPrivate ? `Cannot decode ${quoted(description.name)}.` : error.message,
    };
    if (description.kind !== 'message') {
      this.fail({ id, cancelled: undefined }, cause);
      return;
    }
    this.notices ??= new Throttle(this.exchange.services.clock, 1);
    if (!this.ended && this.notices.allows()) this.exchange.link.signal?.({ kind: 'notice', cause });
  }

  /** Fails a request or an opening. */
  fail({ id, cancelled }: Pick<Received, 'id' | 'cancelled'>, { code, message, data }: Failure): void {
    if (this.ended || cancelled) return;
    this.exchange.link.fail?.(id, { code, message: message.slice(0, MAX_FAILURE_TEXT), data });
  }

  private answer({ message, data }: ReplyError): Failure {
    try {
      return { code: 'REMOTE_ERROR', message, data: encodeFailureData(data) };
    } catch (thrown) {
      this.exchange.services.reporter.error(coded(thrown, 'ENCODE_FAILED', 'Cannot encode the data of a ReplyError'));
      return { code: 'REMOTE_ERROR', message };
    }
  }
}

/** An upload or a download often leaves its unused direction open. Such a stream gives way when its place is needed. */
function reclaimOne(streams: Map<LinkStream, boolean>): boolean {
  for (const [stream, handled] of streams) if (handled && stream.reclaim?.()) return streams.delete(stream);
  return false;
}

function genericFailure({ name }: Received): Failure {
  return { code: 'REMOTE_ERROR', message: `The peer's handler of ${quoted(name)} failed. Its log says why.` };
}
