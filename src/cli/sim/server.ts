import type { ServerResponse } from 'node:http';
import {
  type Admitted,
  type GuardedServer,
  type GuardOptions,
  mintToken,
  serveGuarded,
  type TextChannel,
} from '../../../plugins/admin/index.js';
import { PeerbusError } from '../../node/errors.js';
import { printable } from '../../node/wording.js';
import { decodeTextFile } from '../../platform/text-file.js';
import { jsonLine } from '../output.js';
import { isPageRequest, sendPageFile } from './page-files.js';
import { ROUTES, type Route } from './routes.js';
import type { Service } from './service.js';
import type { Access } from './whereabouts.js';

/** Room for the snapshot of the largest network. */
const MAX_BODY = 64 * 2 ** 20;
/** A secret ends with its run, and so does its token, so this only has to be longer than a run. */
const TOKEN_TTL = 365 * 86_400_000;
const RPC_ROUTE = 'GET /nodes/:id/rpc';

/** The codes that the guarded server has no status for, or another one. */
const STATUSES: Readonly<Record<string, number>> = {
  BAD_SNAPSHOT: 400,
  FORMAT_TOO_NEW: 400,
  NODE_CLOSED: 409,
  NODE_EXISTS: 409,
  TOO_MANY_NODES: 409,
  UNSUPPORTED: 501,
  DIAL_FAILED: 502,
  REFUSED: 502,
};

/** Puts the routes and the page behind the guards of the admin API. */
export function serveHttp(service: Service, guard: GuardOptions & { readonly secret: string }): Promise<GuardedServer> {
  return serveGuarded(
    { ...guard, maxBodySize: guard.maxBodySize ?? MAX_BODY },
    {
      log: service.options.catalog.log,
      isPublic: isPageRequest,
      onRequest: (admitted, response) => respond(service, admitted, response),
      onWebSocket: (admitted) => acceptRpc(service, admitted),
    },
  );
}

/** How a client on this machine calls a server that is bound at this URL. */
export async function accessTo(bound: string, secret: string): Promise<Access> {
  const url = new URL(bound);
  url.hostname = { '0.0.0.0': '127.0.0.1', '[::]': '[::1]' }[url.hostname] ?? url.hostname;
  return { url: url.origin, token: await mintToken(secret, { ttl: TOKEN_TTL }) };
}

async function respond(
  service: Service,
  admitted: Admitted & { body: Uint8Array },
  response: ServerResponse,
): Promise<void> {
  const { request, url } = admitted;
  if (isPageRequest(request.method ?? '', url)) return sendPageFile(url, response);
  const { route, params } = findRoute(admitted, response);
  const send = (value: unknown): void =>
    void response.setHeader('Content-Type', 'application/json').end(jsonLine(value));
  try {
    const result = await route({ service, params, query: url.searchParams, body: parse(admitted.body), response });
    if (!response.headersSent) send(result);
  } catch (thrown) {
    const status = thrown instanceof PeerbusError && STATUSES[thrown.code];
    if (!status) throw thrown;
    response.statusCode = status;
    send({ error: { code: thrown.code, message: thrown.message } });
  }
}

function acceptRpc({ network }: Service, admitted: Admitted): (socket: TextChannel) => void {
  const { route, params } = findRoute(admitted);
  if (route !== ROUTES[RPC_ROUTE]) throw new PeerbusError('NOT_FOUND', `The only WebSocket is ${RPC_ROUTE}.`);
  const { id } = network.roster.find(params[0] ?? '').require();
  return (socket) => network.tunnels.add(network.adapter, id, socket);
}

function findRoute(
  { request, url, namespaces }: Admitted,
  response?: ServerResponse,
): { route: Route; params: string[] } {
  if (namespaces)
    throw new PeerbusError('FORBIDDEN', 'The service has no namespaces. Use a token that is not limited.');
  const given = url.pathname.replace(/(?<=.)\/$/, '').split('/');
  const verbs: string[] = [];
  for (const [pattern, route] of Object.entries(ROUTES)) {
    const [verb = '', path = ''] = pattern.split(' ');
    const parts = path.split('/');
    if (parts.length !== given.length || !parts.every((part, at) => part[0] === ':' || part === given[at])) continue;
    if (verb === request.method) return { route, params: given.filter((_, at) => parts[at]?.[0] === ':').map(decode) };
    verbs.push(verb);
  }
  const path = printable(url.pathname);
  if (verbs.length === 0)
    throw new PeerbusError('NOT_FOUND', `Nothing is at ${path}. In a name, write a slash as %2F.`);
  response?.setHeader('Allow', verbs.join(', '));
  throw new PeerbusError('WRONG_VERB', `${path} takes ${verbs.join(', ')}.`);
}

function decode(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    throw new PeerbusError('BAD_REQUEST', 'The path has a % that is not UTF-8 in percent-encoding.');
  }
}

/** The parser's own message is left out, since it quotes the text, which may hold keys. */
function parse(bytes: Uint8Array): object {
  let parsed: unknown;
  try {
    parsed = JSON.parse(decodeTextFile(bytes, 'the body').trim() || '{}');
  } catch {
    throw new PeerbusError('BAD_JSON', 'The body is not JSON.');
  }
  if (typeof parsed === 'object' && parsed !== null && !Array.isArray(parsed)) return parsed;
  throw new PeerbusError('BAD_JSON', 'The body must be a JSON object.');
}
