import type { AdminClient } from '../../../plugins/admin/index.js';
import { PeerbusError } from '../../node/errors.js';
import type { ServiceEvent } from './api.js';
import { readEvents } from './page/event-reader.js';
import { type Access, accessIn, Signpost } from './whereabouts.js';

/** Calls a running service. A refusal keeps the code that the service gave it. */
export class SimClient {
  constructor(readonly access: Access) {}

  /** @param page The URL that the service printed. Without it, the data directory tells. */
  static async find(page: string | undefined, dataDir: string): Promise<SimClient> {
    return new SimClient(page === undefined ? await new Signpost(dataDir).read() : accessIn(page.trim()));
  }

  /** @param path Its segments, such as `['nodes', name]`. */
  async call<T>(method: string, path: readonly string[], body?: object | string): Promise<T> {
    const text = typeof body === 'object' ? JSON.stringify(body) : body;
    return (await this.request(pathOf(path), { method, body: text })).json();
  }

  /** Ends when `signal` aborts. If the service ends the stream, that is an error. */
  async *events(query: URLSearchParams, signal: AbortSignal): AsyncGenerator<ServiceEvent> {
    const { body } = await this.request(`/events?${query}`, { signal });
    try {
      for await (const events of body ? readEvents(body) : []) yield* events;
    } catch {
      // A stream that is cut is told of below, as one that ends is.
    }
    if (signal.aborted) return;
    throw new PeerbusError(
      'ADMIN_UNREACHABLE',
      'The events have ended: the service has stopped, or they were read too slowly.',
    );
  }

  async rpc(node: string): Promise<AdminClient> {
    const { connectAdmin } = await import('../../../plugins/admin/index.js');
    const { url, token } = this.access;
    return connectAdmin({ url: url + pathOf(['nodes', node, 'rpc']), token }).catch((error) => {
      throw error.code === 'ADMIN_UNREACHABLE' ? this.unreachable(error) : error;
    });
  }

  private async request(path: string, init: RequestInit): Promise<Response> {
    const { url, token } = this.access;
    const headers = { Authorization: `Bearer ${token}` };
    const response = await fetch(url + path, { ...init, headers, redirect: 'error' }).catch((cause) => {
      throw init.signal?.aborted ? cause : this.unreachable(cause);
    });
    if (response.ok) return response;
    const { error } = Object(await response.json().catch(() => undefined));
    throw typeof error?.code === 'string' ? new PeerbusError(error.code, error.message) : this.unreachable(undefined);
  }

  private unreachable(cause: unknown): PeerbusError {
    const problem = `No simulator answers at ${this.access.url}`;
    return new PeerbusError('ADMIN_UNREACHABLE', `${problem}. Start one with 'peerbus sim serve'.`, { cause });
  }
}

function pathOf(segments: readonly string[]): string {
  // A URL would swallow these, and the request would reach another route.
  const lost = segments.find((segment) => /^\.{0,2}$/.test(segment));
  if (lost !== undefined) throw new PeerbusError('NOT_FOUND', `No node can be named '${lost}'.`);
  return `/${segments.map(encodeURIComponent).join('/')}`;
}
