import type { ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { type Logger, PeerbusError, printable } from '../../src/core.js';
import type { RpcRegistry } from '../rpc/index.js';
import { type Access, accessOf, forbidden } from './caller.js';
import type { TextChannel } from './channel.js';
import type { Admitted, GuardedHandlers } from './guarded-server.js';
import { stringify, textOf } from './json.js';
import type { EndpointNamespaces } from './options.js';
import type { Session } from './session.js';

type Route = NonNullable<ReturnType<RpcRegistry['entries']['routes']['get']>>;

const RPC_PATHS = ['/', '/rpc'];

/** The rest of `Admin`, as HTTP sees it. */
export interface HttpApiHost {
  readonly registry: RpcRegistry;
  readonly log: Logger;
  readonly namespaces: EndpointNamespaces;
  /** Aborts when the node begins to close. */
  readonly closing: AbortSignal;
  session(access: Access): Session;
  serve(channel: TextChannel, access: Access): void;
}

/** JSON-RPC over HTTP and WebSocket, and the mounted routes. */
export class HttpApi implements GuardedHandlers {
  readonly log: Logger;
  /** What aborts each request that is under way. */
  private readonly running = new Set<(reason: unknown) => void>();

  constructor(private readonly host: HttpApiHost) {
    this.log = host.log;
    host.closing.addEventListener('abort', () => {
      for (const abort of this.running) abort(host.closing.reason);
    });
  }

  isPublic(verb: string, url: URL): boolean {
    return this.routeOf(verb, url)?.public ?? false;
  }

  async onRequest(admitted: Admitted & { readonly body: Uint8Array }, response: ServerResponse): Promise<void> {
    const { request, url, namespaces, body } = admitted;
    const verb = request.method ?? '';
    const served = this.host.namespaces.http;
    if (verb === 'POST' && RPC_PATHS.includes(url.pathname)) {
      const session = this.host.session(remoteAccess(served, namespaces));
      const answer = async (): Promise<void> => sendJson(response, await session.answer(textOf(body) ?? ''));
      return this.abortably(response, (reason) => session.end(reason), answer);
    }

    const route = this.routeOf(verb, url);
    if (!route) throw this.noRoute(url, response);
    if (!remoteAccess(served, route.public ? undefined : namespaces)(route.namespace)) throw forbidden(route.namespace);
    const gone = new AbortController();
    const query = url.searchParams;
    query.delete('token');
    const params = paramsOf(route, url);
    const run = async (): Promise<void> => {
      const result = await route.run({ params, query, headers: request.headers, body, signal: gone.signal });
      if (result instanceof Response) return sendResponse(response, result);
      return sendJson(response, result === undefined ? undefined : stringify(result));
    };
    return this.abortably(response, (reason) => gone.abort(reason), run);
  }

  onWebSocket({ url, namespaces }: Admitted): (channel: TextChannel) => void {
    if (!RPC_PATHS.includes(url.pathname)) throw new PeerbusError('NOT_FOUND', 'The WebSocket is at /rpc.');
    const { http, ws = http } = this.host.namespaces;
    return (channel) => this.host.serve(channel, remoteAccess(ws, namespaces));
  }

  /** Runs `work`, and calls `abort` when the caller has gone or the node closes. */
  private async abortably(
    response: ServerResponse,
    abort: (reason: unknown) => void,
    work: () => Promise<void>,
  ): Promise<void> {
    const { closing } = this.host;
    if (closing.aborted) abort(closing.reason);
    response.once('close', () => abort(new PeerbusError('ABORTED', 'The caller has gone.')));
    this.running.add(abort);
    await work().finally(() => this.running.delete(abort));
  }

  private routeOf(verb: string, url: URL): Route | undefined {
    return this.routesAt(url).find((route) => route.verb === (verb === 'HEAD' ? 'GET' : verb));
  }

  /** Those with the fewest `:name` segments come first. */
  private routesAt({ pathname }: URL): Route[] {
    const given = pathname.split('/');
    const matches = ({ path }: Route): boolean => {
      const parts = path.split('/');
      if (parts.length !== given.length) return false;
      return parts.every((part, at) => (part.startsWith(':') ? given[at] !== '' : part === given[at]));
    };
    const routes = [...this.host.registry.entries.routes.values()].filter(matches);
    return routes.sort((a, b) => a.path.split(':').length - b.path.split(':').length);
  }

  private noRoute(url: URL, response: ServerResponse): PeerbusError {
    const path = printable(url.pathname);
    const verbs = RPC_PATHS.includes(url.pathname)
      ? 'POST'
      : this.routesAt(url)
          .map(({ verb }) => verb)
          .join(', ');
    if (!verbs) return new PeerbusError('NOT_FOUND', `Nothing is at ${path}. Within a segment, write a slash as %2F.`);
    response.setHeader('Allow', verbs);
    return new PeerbusError('WRONG_VERB', `${path} takes ${verbs}.`);
  }
}

/** The namespace `admin` makes tokens. If a token could use it, no token would ever end. */
function remoteAccess(served: readonly string[] | undefined, granted: readonly string[] | undefined): Access {
  const access = accessOf(served, granted);
  return (namespace) => namespace !== 'admin' && access(namespace);
}

function paramsOf({ path }: Route, { pathname }: URL): Record<string, string> {
  const given = pathname.split('/');
  try {
    const pairs = path.split('/').map((part, at) => [part, decodeURIComponent(given[at] ?? '')] as const);
    return Object.fromEntries(pairs.filter(([part]) => part[0] === ':').map(([part, value]) => [part.slice(1), value]));
  } catch {
    throw new PeerbusError('BAD_REQUEST', 'The path has a % that is not UTF-8 in percent-encoding.');
  }
}

function sendJson(response: ServerResponse, json: string | undefined): void {
  if (json === undefined) response.writeHead(204).end();
  else response.setHeader('Content-Type', 'application/json').end(`${json}\n`);
}

async function sendResponse(response: ServerResponse, { status, headers, body }: Response): Promise<void> {
  response.statusCode = status;
  headers.forEach(
    (value, name) => void response.setHeader(name, name === 'set-cookie' ? headers.getSetCookie() : value),
  );
  if (body && response.req.method !== 'HEAD') return pipeline(body, response);
  response.end();
  await body?.cancel();
}
