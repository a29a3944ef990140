import type { Failure, LinkStream } from '../connection/link.js';
import { abortError, PeerbusError } from '../node/errors.js';
import type { WaitOptions } from '../node/peer.js';
import { rejectedNextTurn } from '../node/promises.js';
import { Wait, type WaitOwner } from '../node/wait.js';
import { printable, quoted, shortId } from '../node/wording.js';
import { Deadlines } from './deadlines.js';
import { EncodedPayload, encodeValue, sizeLimitOf, unreadable } from './encoding.js';
import type { Exchange } from './exchange.js';
import { decodeFailureData, MAX_FAILURE_TEXT } from './failure-data.js';
import type { Outbox } from './outbox.js';
import { Received, type Recipient } from './received.js';
import { recordDrop, recordMessage } from './traffic.js';
import type { Priority, Type } from './types.js';

const MAX_ID = 2 ** 32 - 1;

/** The codes that a peer may give a failure. Any other would let it pose as a local condition. */
const REMOTE_CODES = new Set([
  'CODEC_MISMATCH',
  'DECODE_FAILED',
  'MESSAGE_TOO_LARGE',
  'NO_HANDLER',
  'REFUSED',
  'TOO_MANY_STREAMS',
  'UNSUPPORTED',
]);

interface Call {
  readonly id: number;
  readonly type: Type;
  readonly signal: AbortSignal | undefined;
}

/** The requests and stream openings that this node has sent to one peer, until each is answered. */
export class Calls implements WaitOwner<Call> {
  private readonly waits = new Map<number, Wait<unknown, Call>>();
  /** Those whose reply has come, and is in an async `validate`. The end of the link no longer concerns them. */
  private validating: Set<number> | undefined;
  /** Of those with the node's own `requestTimeout`. */
  private readonly deadlines: Deadlines;
  private lastId = 0;
  private openStreams = 0;

  constructor(
    private readonly exchange: Exchange,
    private readonly outbox: Outbox,
    private readonly inbox: Recipient,
  ) {
    const { clock, limits } = exchange.services;
    const { requestTimeout } = limits;
    this.deadlines = new Deadlines(clock, requestTimeout, (id) => this.waits.get(id)?.expire(requestTimeout));
  }

  get busy(): boolean {
    return this.waits.size + this.openStreams > 0;
  }

  /** Sends a request or an opening. Resolves to the reply or the stream. */
  start(type: Type, value: unknown, options: WaitOptions | undefined): Promise<unknown> {
    const { clock, limits } = this.exchange.services;
    const payload = new EncodedPayload(encodeValue(type, value, limits));
    do this.lastId = (this.lastId % MAX_ID) + 1;
    while (this.waits.has(this.lastId));
    const call = { id: this.lastId, type, signal: options?.signal };
    const timeout = options?.timeout ?? type.timeout;
    const wait = new Wait<unknown, Call>(call, this, clock, timeout ?? Number.POSITIVE_INFINITY, call.signal);
    if (timeout === undefined) this.deadlines.add(call.id);
    this.waits.set(call.id, wait);
    try {
      this.outbox.enqueue(type, call.id, payload);
    } catch (error) {
      this.take(call.id)?.reject(error);
      return rejectedNextTurn(clock, error);
    }
    return wait.promise;
  }

  replyLimit(id: number): number {
    const reply = this.waits.get(id)?.subject.type.reply;
    return reply ? sizeLimitOf(reply, this.exchange.services.limits) : 0;
  }

  /** Replies have no order to keep, so each is validated on its own: a check may itself await a request. */
  reply(id: number, bytes: Uint8Array): void {
    const type = this.waits.get(id)?.subject.type.reply;
    if (!type || this.validating?.has(id)) return;
    const { services, admitted } = this.exchange;
    const description = { name: type.name, kind: type.kind, codec: type.codec.name, replyCodec: '', admission: false };
    const reply = new Received(this.inbox, description, id, bytes, 0, 0);
    reply.early = !admitted;
    recordMessage(this.exchange, 'in', type, bytes);

    const verdict = services.hooks.validate(reply);
    if (typeof verdict === 'boolean') {
      this.conclude(reply, type, verdict);
      return;
    }
    this.validating ??= new Set();
    this.validating.add(id);
    this.exchange.account.handle(bytes.length);
    verdict.then((valid) => {
      this.exchange.account.handle(-bytes.length);
      this.validating?.delete(id);
      this.conclude(reply, type, valid);
    });
  }

  unreadableReply(id: number, size: number): void {
    const limit = this.replyLimit(id);
    const wait = this.take(id);
    if (!wait) return;
    const { type } = wait.subject;
    this.exchange.counters.dropped++;
    const error = unreadable(type.reply ?? type, size, limit, this.exchange.peer.id);
    recordDrop(this.exchange, 'in', type.reply ?? type, error.code);
    wait.reject(error);
  }

  failure(id: number, { code, message, data }: Failure): void {
    const wait = this.take(id);
    if (!wait) return;
    const details = { peer: this.exchange.peer.id, data: decodeFailureData(data) };
    const text = printable(message, MAX_FAILURE_TEXT);
    wait.reject(new PeerbusError(REMOTE_CODES.has(code) ? code : 'REMOTE_ERROR', text, details));
  }

  awaitedStream(id: number): Priority | undefined {
    const type = this.waits.get(id)?.subject.type;
    return type?.kind === 'stream' ? type.priority : undefined;
  }

  stream(id: number, stream: LinkStream): void {
    const wait = this.take(id);
    if (!wait) return;
    const { signal } = wait.subject;
    const abort = (): void => stream.reset(abortError(signal as AbortSignal, this.describe(wait.subject)));
    signal?.addEventListener('abort', abort);
    this.openStreams++;
    stream.finished.then(() => {
      signal?.removeEventListener('abort', abort);
      this.openStreams--;
      this.exchange.stir();
    });
    wait.resolve({ readable: stream.readable, writable: stream.writable });
  }

  /** The link has ended. */
  end(error: PeerbusError): void {
    for (const id of this.waits.keys()) if (!this.validating?.has(id)) this.take(id)?.reject(error);
    this.deadlines.rest();
  }

  describe({ type }: Call): string {
    return `The ${type.kind} ${quoted(type.name)} to ${shortId(this.exchange.peer.id)}`;
  }

  abandoned({ id }: Call): void {
    this.take(id);
    if (!this.validating?.has(id)) this.exchange.link.signal?.({ kind: 'cancel', id });
  }

  private take(id: number): Wait<unknown, Call> | undefined {
    const wait = this.waits.get(id);
    this.waits.delete(id);
    this.deadlines.remove(id);
    if (this.outbox.closed) this.deadlines.rest();
    this.exchange.stir();
    return wait;
  }

  private conclude(reply: Received, type: Type, valid: boolean): void {
    const wait = this.take(reply.id);
    try {
      if (!valid) {
        const problem = `A validate hook refused the reply to ${quoted(type.name)}.`;
        throw new PeerbusError('REFUSED', problem, { peer: reply.peer.id });
      }
      wait?.resolve(reply.read(type));
    } catch (error) {
      this.exchange.counters.dropped++;
      recordDrop(this.exchange, 'in', type, error instanceof PeerbusError ? error.code : 'DECODE_FAILED');
      wait?.reject(error);
    }
  }
}
