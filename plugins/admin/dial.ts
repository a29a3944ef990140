import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { connect } from 'node:net';
import { checkOptions, PeerbusError, printable, rules, scopeOf } from '../../src/core.js';
import { errnoOf } from '../primitives/index.js';
import { lineChannel, type TextChannel, webSocketChannel } from './channel.js';
import { reasonOf } from './failures.js';
import { AdminFolder } from './folder.js';
import { mintToken, SECRET } from './tokens.js';

const TIMEOUT = 10_000;
const MAX_REFUSAL = 4096;
const MAX_REPLY = 2 ** 28;
/** The tokens that a client makes for itself are short, and it renews them. */
const TOKEN_TTL = 60_000;

/** Which node to connect to. With only `dataDir`, the rest is found there. */
export interface AdminTarget {
  readonly dataDir?: string | undefined;
  /** The path of its Unix socket. */
  readonly socket?: string | undefined;
  /** Its HTTP or WebSocket address; or `host:port`; or a port on loopback. */
  readonly url?: string | undefined;
  /** For `url`. Default: the one in `dataDir`, if `url` is where that node serves. */
  readonly secret?: Uint8Array | string | undefined;
  /** For `url`, in place of a secret. */
  readonly token?: string | undefined;
}

/** A channel to an admin API. */
export interface Dialed {
  readonly channel: TextChannel;
  /** Makes a later token for it, if it needs one and the secret is at hand. */
  readonly mint?: (() => Promise<string>) | undefined;
}

/** Opens a channel to a node's admin API. */
export async function dial(target: AdminTarget): Promise<Dialed> {
  const { string } = rules;
  const token = { expected: 'a JWT', secret: true, test: (value: unknown) => /^\s*[\w.-]+\s*$/.test(String(value)) };
  checkOptions('connectAdmin()', target, { dataDir: string, socket: string, url: string, secret: SECRET, token });
  if (target.url !== undefined) return dialWebSocket(target.url, target);
  if (target.socket !== undefined) return dialSocket(target.socket);
  if (target.dataDir === undefined) {
    throw new PeerbusError('BAD_OPTION', "connectAdmin() needs 'dataDir', 'socket' or 'url'.");
  }

  const { socket, url } = (await new AdminFolder(target.dataDir).readEndpoints()) ?? {};
  if (socket !== undefined) {
    return dialSocket(socket).catch((error) => {
      // A socket that refuses is a dead node's, whose port may be anyone's by now. One that is not there is out of
      // sight.
      if (url === undefined || errnoOf(error.cause) !== 'ENOENT') throw error;
      return dialWebSocket(url, target);
    });
  }
  if (url !== undefined) return dialWebSocket(url, target);
  const problem = `No node serves its admin API from ${target.dataDir}`;
  throw new PeerbusError('ADMIN_UNREACHABLE', `${problem}. Start one there, or give the data directory that it has.`);
}

async function dialSocket(path: string): Promise<Dialed> {
  const socket = connect({ path });
  await once(socket, 'connect').catch((cause) => {
    throw unreachable(path, cause);
  });
  return { channel: lineChannel(socket, { maxLine: MAX_REPLY, onOverflow: () => socket.destroy() }) };
}

async function dialWebSocket(address: string, target: AdminTarget): Promise<Dialed> {
  const url = webSocketUrl(address);
  const hasToken = url.searchParams.has('token') || target.token !== undefined;
  const secret = hasToken ? undefined : await secretFor(url, target);
  const mint = secret === undefined ? undefined : () => mintToken(secret, { ttl: TOKEN_TTL });
  const token = url.searchParams.has('token') ? undefined : (target.token?.trim() ?? (await mint?.()));
  const { WebSocket } = await import('ws');
  const headers = token === undefined ? {} : { Authorization: `Bearer ${token}` };
  const socket = new WebSocket(url, { headers, handshakeTimeout: TIMEOUT, maxPayload: MAX_REPLY });
  return new Promise((resolve, reject) => {
    socket.once('open', () => resolve({ channel: webSocketChannel(socket), mint }));
    socket.on('error', (cause) => reject(unreachable(url.host, cause)));
    socket.once('unexpected-response', async (_request, response) => {
      reject(await refusalIn(response, url.host));
      socket.terminate();
    });
  });
}

function webSocketUrl(address: string): URL {
  const given = address.trim().replace(/^:?(?=\d+$)/, '127.0.0.1:');
  const text = given.includes('://') ? given.replace(/^http/i, 'ws') : `ws://${given}`;
  if (!/^wss?:/i.test(text) || !URL.canParse(text)) {
    throw new PeerbusError('BAD_OPTION', "The 'url' of an admin API looks like http://127.0.0.1:7480.");
  }
  const url = new URL(text);
  url.hash = '';
  url.hostname = { '0.0.0.0': '127.0.0.1', '[::]': '[::1]' }[url.hostname] ?? url.hostname;
  return url;
}

/** Whoever gets a token made from a node's secret can drive that node, so none goes to another address than its own. */
async function secretFor(url: URL, { secret, dataDir }: AdminTarget): Promise<Uint8Array | string> {
  if (secret !== undefined) return secret;
  const folder = dataDir === undefined ? undefined : new AdminFolder(dataDir);
  const own = (await folder?.readEndpoints())?.url;
  const found = own !== undefined && placeOf(webSocketUrl(own)) === placeOf(url) && (await folder?.readSecret());
  if (found) return found;
  const aside = folder ? ` The secret in ${dataDir} is only for the address at which its own node serves.` : '';
  throw new PeerbusError('UNAUTHORIZED', `The admin API at ${url.host} needs a token.${aside}`);
}

function placeOf({ host, hostname, port }: URL): string {
  return scopeOf(hostname.replace(/^\[|\]$/g, '')) === 'loopback' ? `localhost:${port}` : host;
}

async function refusalIn(response: IncomingMessage, host: string): Promise<PeerbusError> {
  try {
    let body = '';
    for await (const chunk of response.setEncoding('utf8')) {
      body += chunk;
      if (body.length > MAX_REFUSAL) break;
    }
    const { code, message } = JSON.parse(body).error;
    return new PeerbusError(printable(code, 64), printable(message, 2000));
  } catch {
    return unreachable(host, new Error(`it answers with HTTP status ${response.statusCode}`));
  }
}

function unreachable(where: string, cause: unknown): PeerbusError {
  const problem = `Cannot reach the admin API at ${where}: ${errnoOf(cause) ?? reasonOf(cause)}`;
  return new PeerbusError('ADMIN_UNREACHABLE', `${problem}. Is the node running?`, { cause });
}
