import type { LinkStream } from '../connection/link.js';
import { coded, PeerbusError } from '../node/errors.js';
import { isPromise } from '../node/promises.js';
import type { DeliveryOutcome } from '../node/seams.js';
import { quoted } from '../node/wording.js';
import { isCarriedFailure } from './encoding.js';
import type { Exchange } from './exchange.js';
import type { Received } from './received.js';
import { Responder } from './responder.js';
import type { Registration } from './router.js';
import { recordDrop } from './traffic.js';
import type { Type } from './types.js';

/** Calls the handlers of one peer's messages, and sees to what they return or throw. */
export class Dispatcher {
  readonly responder: Responder;
  /** The requests whose handlers have yet to reply, and whose callers still wait. A closing link waits for them. */
  unanswered = 0;
  /** The request whose handler is on the call stack, until that handler is `excused`. */
  private current: Received | undefined;

  constructor(private readonly exchange: Exchange) {
    this.responder = new Responder(exchange);
  }

  /** The handler on the call stack is closing the link, and may await that; so the close must not await it. */
  excuseCurrent(): void {
    this.current = undefined;
  }

  /** No reply to this request is owed any more: it has been sent, or its caller has given up. */
  discharge(request: Received): void {
    if (request.owed) this.unanswered--;
    request.owed = false;
  }

  /** Starts the handlers. Returns a promise, which never rejects, if the message keeps its place until then. */
  run(message: Received, handlers: readonly Registration[]): Promise<unknown> | undefined {
    const [first] = handlers;
    if (!first) return this.decline(message, 'unhandled');
    if (message.kind === 'message') return this.notify(message, handlers);
    if (message.cancelled) return undefined;
    return message.kind === 'request' ? this.answer(message, first) : this.openStream(message, first);
  }

  /** No handler will see this message. */
  decline(message: Received, outcome: DeliveryOutcome): undefined {
    const { counters } = this.exchange;
    if (outcome === 'unhandled') counters.unhandled++;
    else if (outcome === 'refused') counters.dropped++;
    if (outcome !== 'handled')
      recordDrop(this.exchange, 'in', message, outcome === 'refused' ? 'REFUSED' : 'NO_HANDLER');
    message.receipt?.resolve(outcome);
    if (message.kind === 'message') return;
    const [code, verb] = outcome === 'unhandled' ? ['NO_HANDLER', 'has no handler for'] : ['REFUSED', 'refused'];
    this.responder.fail(message, { code, message: `The peer ${verb} ${quoted(message.name)}.` });
  }

  /** The message cannot be read, or not be taken. */
  drop(message: Received, thrown: unknown): PeerbusError {
    const error = coded(thrown, 'DECODE_FAILED', `Cannot read ${quoted(message.name)}`);
    if (message.receipt) {
      recordDrop(this.exchange, 'in', message, error.code);
      // Its carrier knows whom to tell.
      this.exchange.services.reporter.error(error);
      message.receipt.reject(error);
    } else {
      this.responder.dropped(message.description, message.id, error);
    }
    return error;
  }

  private notify(message: Received, handlers: readonly Registration[]): Promise<unknown> | undefined {
    let pending: Promise<unknown> | undefined;
    for (const { type, handler } of handlers) {
      if (message.stopped) break;
      let value: unknown;
      try {
        value = message.read(type);
      } catch (thrown) {
        this.drop(message, thrown);
        break;
      }
      try {
        const result = handler(value, message);
        if (!isPromise(result)) continue;
        const settled = Promise.resolve(result).catch((thrown) => this.failed(message, thrown));
        pending = pending ? pending.then(() => settled) : settled;
      } catch (thrown) {
        this.failed(message, thrown);
      }
    }
    const { receipt } = message;
    if (receipt && pending) return pending.then(() => receipt.resolve('handled'));
    receipt?.resolve('handled');
    return pending;
  }

  private answer(request: Received, { type, handler }: Registration): Promise<unknown> | undefined {
    // Only request types are answered, and each has a reply.
    const replyType = type.reply as Type;
    let value: unknown;
    try {
      value = request.read(type);
    } catch (thrown) {
      this.drop(request, thrown);
      return undefined;
    }

    const outer = this.current;
    this.current = request;
    try {
      const result = handler(value, request);
      if (isPromise(result)) return this.answerLater(request, replyType, result);
      this.responder.reply(request, replyType, result);
    } catch (thrown) {
      this.failed(request, thrown);
    } finally {
      this.current = outer;
    }
    return undefined;
  }

  private async answerLater(request: Received, type: Type, result: PromiseLike<unknown>): Promise<void> {
    request.owed = this.current === request;
    if (request.owed) this.unanswered++;
    try {
      this.responder.reply(request, type, await result);
    } catch (thrown) {
      this.failed(request, thrown);
    }
    this.discharge(request);
  }

  private openStream(opening: Received, { type, handler }: Registration): Promise<unknown> | undefined {
    try {
      const { stream, incoming } = this.responder.accept(opening, type, opening.read(type));
      return this.serveStream(opening, stream, () => handler(incoming, opening));
    } catch (thrown) {
      this.drop(opening, thrown);
      return undefined;
    }
  }

  private async serveStream(opening: Received, stream: LinkStream, handle: () => unknown): Promise<void> {
    try {
      await handle();
    } catch (thrown) {
      stream.reset(new PeerbusError('STREAM_RESET', 'The handler of the stream failed.', { cause: thrown }));
      // A handler that merely passes on the end of its stream has done nothing wrong.
      const code = thrown instanceof PeerbusError ? thrown.code : undefined;
      if (code !== 'STREAM_RESET' && code !== 'PEER_CLOSED') this.failed(opening, thrown);
    }
    this.responder.handled(stream);
  }

  private failed(message: Received, thrown: unknown): void {
    // A stream has been accepted by now, so it is too late to refuse its opening.
    if (message.kind !== 'stream' && isCarriedFailure(thrown, message.origin)) {
      this.drop(message, thrown);
      return;
    }
    const error = this.responder.handlerFailed(message, thrown);
    message.receipt?.reject(error);
  }
}
