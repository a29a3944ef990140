import { createJSONRPCRequest } from 'json-rpc-2.0';
import { PeerbusError, printable, systemServices } from '../../src/core.js';
import { abortable } from './abortable.js';
import type { TextChannel } from './channel.js';
import { type AdminTarget, type Dialed, dial } from './dial.js';
import { stringify } from './json.js';

/** Well within the life of the client's own tokens, since the node's clock may be ahead. */
const RENEW_INTERVAL = 10_000;

/** Parameters by position or by name. */
export type RpcParams = readonly unknown[] | object;

/** The admin API, as `Admin` offers it in process and `connectAdmin` from outside. Results and events are JSON data. */
export interface AdminApi {
  /** Calls a method. Rejects with a `PeerbusError` that has the code which the node gave. */
  call<T = unknown>(
    method: string,
    params?: RpcParams,
    options?: { readonly signal?: AbortSignal | undefined },
  ): Promise<T>;
  /** Resolves, once events are flowing, to a function that ends the subscription. */
  subscribe<T = unknown>(name: string, params: RpcParams, listener: (event: T) => void): Promise<() => Promise<void>>;
}

/** A connection to a node's admin API. */
export interface AdminClient extends AdminApi, AsyncDisposable {
  /** Resolves, and never rejects, when the connection has ended: to the reason, unless `close` ended it. */
  readonly closed: Promise<PeerbusError | undefined>;
  close(): Promise<void>;
}

/** Connects to a running node. Rejects with `ADMIN_UNREACHABLE`, or with the code of a guard's refusal. */
export async function connectAdmin(target: AdminTarget): Promise<AdminClient> {
  return new Client(await dial(target));
}

class Client implements AdminClient {
  readonly closed: Promise<PeerbusError | undefined>;
  private readonly channel: TextChannel;
  private readonly listeners = new Map<unknown, (event: unknown) => void>();
  /** What settles each call under way, by its id. */
  private readonly waits = new Map<unknown, (error: PeerbusError | undefined, result?: unknown) => void>();
  private ended: PeerbusError | undefined;
  /** A refusal that named no request, which the node sends before it hangs up. */
  private complaint: PeerbusError | undefined;
  private lastId = 0;

  constructor({ channel, mint }: Dialed) {
    this.channel = channel;
    // If one fails, the node ends the connection when the last token expires, and says so.
    const renew = async (): Promise<unknown> => this.call('rpc.renew', [await mint?.()]).catch(() => {});
    const renewals = mint && systemServices().clock.every(RENEW_INTERVAL, renew);
    this.closed = new Promise((resolve) => {
      const onEnd = (reason = 'the node has stopped, or has dropped this client'): void => {
        renewals?.cancel();
        const wasAsked = this.ended !== undefined;
        this.end(this.complaint ?? closedError(printable(reason)));
        resolve(wasAsked ? undefined : this.ended);
      };
      channel.listen((text) => this.receive(text), onEnd);
    });
  }

  call<T>(
    method: string,
    params?: RpcParams,
    { signal }: { readonly signal?: AbortSignal | undefined } = {},
  ): Promise<T> {
    return abortable(method, signal ? [signal] : [], () => this.request(++this.lastId, method, params));
  }

  async subscribe<T>(name: string, params: RpcParams, listener: (event: T) => void): Promise<() => Promise<void>> {
    const id = ++this.lastId;
    // The caller names the type.
    this.listeners.set(id, (event) => listener(event as T));
    await this.request(id, 'rpc.subscribe', { name, params }).catch((error) => {
      this.listeners.delete(id);
      throw error;
    });
    return async () => {
      // The end of the connection ends a subscription too.
      if (this.listeners.delete(id)) await this.call('rpc.unsubscribe', [id]).catch(() => {});
    };
  }

  async close(): Promise<void> {
    this.end(closedError('close() was called'));
    this.channel.close();
    await this.closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  private request<T>(id: number, method: string, params: RpcParams | undefined): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.ended) throw this.ended;
      const text = stringify(createJSONRPCRequest(id, method, params));
      this.waits.set(id, (error, result) => {
        this.waits.delete(id);
        if (error) reject(error);
        else resolve(result as T); // The caller names the type.
      });
      this.channel.send(text);
    });
  }

  private receive(text: string): void {
    let message: unknown;
    try {
      message = JSON.parse(text);
    } catch {
      this.complaint = closedError('the other end does not speak JSON-RPC');
      this.channel.close();
      return;
    }
    const { id, method, params, result, error } = Object(message);
    if (method === 'rpc.event') this.listeners.get(params?.subscription)?.(params.event);
    else if (id === null && error) this.complaint = errorOf(error);
    else this.waits.get(id)?.(error && errorOf(error), result);
  }

  private end(error: PeerbusError): void {
    this.ended ??= error;
    this.listeners.clear();
    for (const settle of this.waits.values()) settle(this.ended);
  }
}

function errorOf(error: object): PeerbusError {
  const { message, data } = Object(error);
  return new PeerbusError(String(data?.code ?? 'REMOTE_ERROR'), printable(String(message), 2000), { data: data?.data });
}

function closedError(reason: string): PeerbusError {
  return new PeerbusError('ADMIN_CLOSED', `The connection to the admin API has ended: ${reason}.`);
}
