import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { type OptionRule, PeerbusError, printable, rules } from '../../src/core.js';
import { type Grant, MAX_TOKEN_AGE, SECRET, secretBytes, verifyToken } from './tokens.js';

const LISTEN = /^(?:(?:http|ws):\/\/)?(?:(\[[\da-f:.]+\]|[\w.-]*):)?(\d{1,5})\/?$/i;
const HOST = /^(\[[\da-f:.]+\]|[\w.-]+)(?::\d{1,5})?$/i;

export const MAX_BODY = 2 * 2 ** 20;
export const MAX_CONNECTIONS = 128;

/** Whom an HTTP server lets in, and how much it takes from them. */
export interface GuardOptions {
  /** A port on loopback, or `host:port`. Default: any free port on loopback. */
  readonly listen?: string | number | undefined;
  /** What signs tokens: 32 bytes or more, or their hex. */
  readonly secret?: Uint8Array | string | undefined;
  /** Names that the `Host` header may have, beside `localhost` and IP addresses. `'*'` allows any. */
  readonly hosts?: readonly string[] | string | undefined;
  /** Web origins that may call, beside the server's own, such as `https://example.org`. `'*'` allows any. */
  readonly origins?: readonly string[] | string | undefined;
  /** Bytes in a request's body, or in a message. Default 2 MiB. */
  readonly maxBodySize?: number | undefined;
  /** Open connections. Default 128. */
  readonly maxConnections?: number | undefined;
  /** Milliseconds from a token's `iat` to its `exp`. Default 366 days. */
  readonly maxTokenAge?: number | undefined;
}

function allowList(expected: string, read: (entry: string) => string | undefined): OptionRule {
  const fits = (entry: unknown): boolean => entry === '*' || (typeof entry === 'string' && read(entry) !== undefined);
  return { expected, test: (value) => [value].flat().every(fits) };
}

export const GUARD_RULES: Record<keyof GuardOptions, OptionRule> = {
  listen: { expected: "a port, or an address like '127.0.0.1:7480'", test: (value) => bindingOf(value) !== undefined },
  secret: SECRET,
  hosts: allowList("a list of host names, like 'node.example.org'", hostOf),
  origins: allowList("a list of origins, like 'https://example.org'", originOf),
  maxBodySize: rules.integer(1, 2 ** 28),
  maxConnections: rules.integer(1),
  maxTokenAge: rules.integer(60_000),
};

/** Where the option `listen` says to bind. With no host, that is loopback. */
export function bindingOf(listen: unknown): { host: string; port: number } | undefined {
  if (typeof listen !== 'string' && typeof listen !== 'number') return undefined;
  const [, host, port] = LISTEN.exec(String(listen).trim()) ?? [];
  if (port === undefined || Number(port) > 65_535) return undefined;
  return { host: host ? unbracketed(host) : '127.0.0.1', port: Number(port) };
}

/** Judges requests, upgrades among them. Each check throws a coded error that may be shown to the caller. */
export class Guard {
  readonly maxBodySize: number;
  private readonly secret: Uint8Array;
  private readonly maxTokenAge: number;
  private readonly hosts: ReadonlySet<string>;
  private readonly origins: ReadonlySet<string>;

  constructor(options: GuardOptions) {
    this.secret = secretBytes(options.secret ?? '');
    this.maxBodySize = options.maxBodySize ?? MAX_BODY;
    this.maxTokenAge = options.maxTokenAge ?? MAX_TOKEN_AGE;
    this.hosts = new Set(['localhost', options.hosts ?? []].flat().map((host) => hostOf(host) ?? host));
    this.origins = new Set([options.origins ?? []].flat().map((origin) => originOf(origin) ?? origin));
  }

  /** Checks `Host` and `Origin`, and returns the URL. An IP address passes, as only a name can be rebound by DNS. */
  locate({ headers: { host = '', origin }, url = '' }: IncomingMessage): URL {
    const name = hostOf(host);
    if (name === undefined || !(isIP(name) || this.hosts.has(name) || this.hosts.has('*'))) {
      throw new PeerbusError('FORBIDDEN', `The host '${printable(host)}' is not allowed. Add it to 'hosts'.`);
    }
    const own = `http://${host}`;
    if (!url.startsWith('/') || !URL.canParse(own + url)) throw new PeerbusError('BAD_REQUEST', 'That is not a path.');
    if (origin !== undefined && origin !== originOf(own) && !this.origins.has(origin) && !this.origins.has('*')) {
      throw new PeerbusError('FORBIDDEN', `The origin '${printable(origin)}' is not allowed. Add it to 'origins'.`);
    }
    return new URL(own + url);
  }

  /** What the request's token allows. */
  async authenticate({ headers }: IncomingMessage, url: URL): Promise<Grant> {
    // A page cannot give a WebSocket or an EventSource a header.
    const token = /^Bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1] ?? url.searchParams.get('token');
    if (token) return this.verify(token);
    throw new PeerbusError('UNAUTHORIZED', "This needs a token. Send it as 'Authorization: Bearer TOKEN'.");
  }

  verify(token: string): Promise<Grant> {
    return verifyToken(token, this.secret, this.maxTokenAge);
  }

  /** Throws if the request announces too long a body. */
  checkLength({ headers }: IncomingMessage): void {
    if (Number(headers['content-length']) > this.maxBodySize) throw tooLarge(this.maxBodySize);
  }

  /** The whole body, within its limit. */
  async readBody(request: IncomingMessage): Promise<Uint8Array> {
    const chunks: Buffer[] = [];
    let size = 0;
    // Destroying the request would cut the connection before the refusal is sent.
    for await (const chunk of request.iterator({ destroyOnReturn: false })) {
      size += chunk.length;
      if (size > this.maxBodySize) throw tooLarge(this.maxBodySize);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  }
}

/** The refusal of a body or a message. */
export function tooLarge(maxBodySize: number): PeerbusError {
  return new PeerbusError('BODY_TOO_LARGE', `The request is over ${maxBodySize} B. Send less, or raise 'maxBodySize'.`);
}

function hostOf(header: string): string | undefined {
  const name = HOST.exec(header.trim())?.[1];
  return name && unbracketed(name).toLowerCase().replace(/\.$/, '');
}

/** As a browser would write it. `URL.origin` is `'null'` for an extension's scheme. */
function originOf(text: string): string | undefined {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  return url?.host ? `${url.protocol}//${url.host}` : undefined;
}

function unbracketed(host: string): string {
  return host.replace(/^\[|\]$/g, '');
}
