import { setMaxListeners } from 'node:events';
import { createJSONRPCErrorResponse, createJSONRPCNotification, isJSONRPCID, type JSONRPCID } from 'json-rpc-2.0';
import { PeerbusError } from '../../src/core.js';
import type { Caller } from './caller.js';
import type { TextChannel } from './channel.js';
import { dataOf, disclose, rpcNumberOf } from './failures.js';
import { stringify } from './json.js';

const MAX_CALLS = 1024;
const MAX_SUBSCRIPTIONS = 64;

type Request = { readonly id?: JSONRPCID; readonly method: string; readonly params?: unknown };

/**
 * JSON-RPC 2.0 with one caller, over whatever carries its text. The library's server is not used: it answers a batch of
 * one without its array, and throws on `[null]`.
 */
export class Session {
  private readonly ending = new AbortController();
  /** By the id of the request that began each. */
  private readonly subscriptions = new Map<unknown, Promise<(() => Promise<void>) | undefined>>();
  private calls = 0;

  /**
   * @param notify Sends an event. An endpoint that cannot has no subscriptions.
   * @param renew Takes a later token, where the connection ends with its token.
   */
  constructor(
    private readonly caller: Caller,
    private readonly maxBatch: number,
    private readonly notify?: (text: string) => void,
    private readonly renew?: TextChannel['renew'],
  ) {
    setMaxListeners(0, this.ending.signal);
  }

  /** The reply to a request or a batch, if one is due. Never rejects. */
  async answer(text: string): Promise<string | undefined> {
    let parsed: unknown;
    try {
      parsed = JSON.parse(text.replace(/^\uFEFF/, ''));
    } catch {
      return failure(null, new PeerbusError('BAD_JSON', 'The request is not JSON.'));
    }
    if (!Array.isArray(parsed) || parsed.length === 0) return this.answerOne(parsed);
    if (parsed.length > this.maxBatch) {
      const problem = `The batch has ${parsed.length} requests, over the limit of ${this.maxBatch}`;
      return failure(null, new PeerbusError('BATCH_TOO_LARGE', `${problem}. Split it, or raise 'maxBatch'.`));
    }
    const replies = await Promise.all(parsed.map((request) => this.answerOne(request)));
    const due = replies.filter((reply) => reply !== undefined);
    return due.length > 0 ? `[${due.join(',')}]` : undefined;
  }

  /** Aborts its calls, and ends its subscriptions. */
  end(reason: unknown = new PeerbusError('ABORTED', 'The caller has gone.')): void {
    this.ending.abort(reason);
    for (const id of this.subscriptions.keys()) this.unsubscribe(id);
  }

  private async answerOne(request: unknown): Promise<string | undefined> {
    if (!isRequest(request)) {
      const { id } = Object(request);
      const example = '{"jsonrpc":"2.0","id":1,"method":"node.info"}';
      return failure(isJSONRPCID(id) ? id : null, new PeerbusError('BAD_REQUEST', `A request looks like ${example}.`));
    }
    const { id } = request;
    this.calls++;
    try {
      if (this.calls > MAX_CALLS) throw overLimit(MAX_CALLS, 'calls under way');
      const result = stringify(await this.run(request));
      return id === undefined ? undefined : `{"jsonrpc":"2.0","id":${stringify(id)},"result":${result}}`;
    } catch (thrown) {
      // The caller and `stringify` throw nothing else.
      return id === undefined ? undefined : failure(id, thrown as PeerbusError);
    } finally {
      this.calls--;
    }
  }

  private run({ id, method, params }: Request): unknown {
    this.ending.signal.throwIfAborted();
    if (method === 'rpc.methods') return this.caller.list();
    if (method === 'rpc.subscribe') return this.subscribe(id, pick(params, 0, 'name'), pick(params, 1, 'params'));
    if (method === 'rpc.unsubscribe') return this.unsubscribe(pick(params, 0, 'subscription'));
    if (method === 'rpc.renew') return this.takeToken(pick(params, 0, 'token'));
    return this.caller.call(method, params, this.ending.signal);
  }

  /** The caller has chosen the id, so it can place an event that comes before the reply. */
  private async subscribe(id: JSONRPCID | undefined, name: unknown, params: unknown): Promise<JSONRPCID> {
    const { notify, subscriptions } = this;
    if (!notify) throw new PeerbusError('UNSUPPORTED', 'HTTP has no subscriptions. Use a WebSocket or the socket.');
    if (typeof name !== 'string') throw new PeerbusError('BAD_PARAMS', 'rpc.subscribe takes: name, params?.');
    if (id === undefined || id === null || subscriptions.has(id)) {
      throw new PeerbusError('BAD_REQUEST', 'rpc.subscribe needs an id that no subscription of this connection has.');
    }
    if (subscriptions.size >= MAX_SUBSCRIPTIONS) throw overLimit(MAX_SUBSCRIPTIONS, 'subscriptions');
    const started = this.caller.subscribe(name, params, (event = null) => {
      notify(stringify(createJSONRPCNotification('rpc.event', { subscription: id, event })));
    });
    const entry: ReturnType<typeof subscriptions.get> = started.catch(() => {
      if (subscriptions.get(id) === entry) subscriptions.delete(id);
      return undefined;
    });
    subscriptions.set(id, entry);
    await started;
    return id;
  }

  private async takeToken(token: unknown): Promise<true> {
    if (!this.renew) throw new PeerbusError('UNSUPPORTED', 'This connection has no token that rpc.renew can replace.');
    if (typeof token !== 'string') throw new PeerbusError('BAD_PARAMS', 'rpc.renew takes: token.');
    await this.renew(token).catch((thrown) => Promise.reject(disclose(thrown, 'rpc.renew', undefined)));
    return true;
  }

  private async unsubscribe(id: unknown): Promise<boolean> {
    const started = this.subscriptions.get(id);
    this.subscriptions.delete(id);
    const stop = await started;
    await stop?.();
    return stop !== undefined;
  }
}

/** The reply that reports an error. */
export function failure(id: JSONRPCID, error: PeerbusError): string {
  const details = { code: error.code, data: dataOf(error) };
  return stringify(createJSONRPCErrorResponse(id, rpcNumberOf(error), error.message, details));
}

function isRequest(given: unknown): given is Request {
  const { jsonrpc, id, method, params } = Object(given);
  const isStructured = params === undefined || typeof params === 'object';
  return jsonrpc === '2.0' && typeof method === 'string' && isStructured && (id === undefined || isJSONRPCID(id));
}

function pick(params: unknown, position: number, name: string): unknown {
  return Array.isArray(params) ? params[position] : Object(params)[name];
}

function overLimit(limit: number, what: string): PeerbusError {
  return new PeerbusError('TOO_MANY_CALLS', `A connection may have ${limit} ${what}. End some, or open another.`);
}
