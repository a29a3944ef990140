import ipaddr from 'ipaddr.js';
import { PeerbusError } from '../node/errors.js';
import { printable } from '../node/wording.js';

const MAX_LENGTH = 1024;
const MAX_PORT = 65_535;

const SHAPE = /^(?:([a-z][a-z0-9+.-]*):\/\/)?(?:([^@/?]*)@)?(\[[^\]]*\]|[^:/?]*)(?::([^/?]*))?([/?][!-~]*)?$/i;
const MULTIADDR = /^\/(ip4|ip6|dns[46]?)\/([^/]+)\/tcp\/([^/]+)(?:\/p2p\/([^/]+))?\/?$/i;
const HOST_NAME = /^[a-z0-9_]([a-z0-9_.-]{0,252})$/;

/** An address in parts: `scheme://id@host:port/path`. */
export interface Address {
  readonly scheme: string;
  /** In lower-case hex. */
  readonly id: string | undefined;
  /** A name or an IP address, without brackets. */
  readonly host: string;
  readonly port: number | undefined;
  /** Empty, or starting with `/` or `?`. */
  readonly path: string;
}

/** Reads `tcp://ID@host:port`, a bare `host:port`, a multiaddr, or an address of another scheme. Throws `BAD_ADDRESS`. */
export function parseAddress(text: string): Address {
  if (typeof text !== 'string' || text.length > MAX_LENGTH)
    throw bad(String(text), `it is no string of at most ${MAX_LENGTH} characters`);
  const parts = SHAPE.exec(fromMultiaddr(text.trim()));
  if (!parts) throw bad(text, 'it has the wrong shape');
  const [, scheme = 'tcp', idText, hostText = '', portText, path = ''] = parts;

  if (portText?.includes(':')) throw bad(text, 'an IPv6 host needs brackets, as in [::1]:4001');
  const id = idText === undefined ? undefined : parseId(idText);
  if (idText !== undefined && id === undefined) throw bad(text, 'the id before the @ must be 64 hex digits');
  const host = parseHost(hostText.toLowerCase());
  if (host === undefined) throw bad(text, 'its host is neither a name nor an IP address');
  const port = portText === undefined ? undefined : Number(portText);
  if (port !== undefined && (!/^\d+$/.test(portText ?? '') || port > MAX_PORT)) {
    throw bad(text, `its port must be a number from 0 to ${MAX_PORT}`);
  }
  if (port === undefined && scheme.toLowerCase() === 'tcp') throw bad(text, 'it has no port');
  return { scheme: scheme.toLowerCase(), id, host, port, path: path === '/' ? '' : path };
}

/** The canonical text of an address. */
export function formatAddress({ scheme, id, host, port, path }: Address): string {
  const who = id === undefined ? '' : `${id}@`;
  return `${scheme}://${who}${host.includes(':') ? `[${host}]` : host}${port === undefined ? '' : `:${port}`}${path}`;
}

/** An id as people type it, in canonical form; or `undefined` if the text is none. Other protocols' may be longer. */
export function parseId(text: string): string | undefined {
  return /^(?:0x)?((?:[0-9a-f]{2}){32,128})$/.exec(text.trim().toLowerCase())?.[1];
}

function fromMultiaddr(text: string): string {
  const [, kind, host, port, id] = MULTIADDR.exec(text) ?? [];
  if (!kind) return text;
  return `tcp://${id ? `${id}@` : ''}${kind.toLowerCase() === 'ip6' ? `[${host}]` : host}:${port}`;
}

function parseHost(text: string): string | undefined {
  if (text.startsWith('[')) {
    const inner = text.slice(1, -1);
    if (!ipaddr.IPv6.isValid(inner)) return undefined;
    return ipaddr.process(inner).toString();
  }
  // Resolvers read 0x7f.1 and 010.0.0.1 as addresses too, each in its own way.
  const numeric = text.includes('.') && /^((0x[0-9a-f]*|\d+)(\.|$))+$/.test(text);
  return HOST_NAME.test(text) && (!numeric || ipaddr.IPv4.isValidFourPartDecimal(text)) ? text : undefined;
}

function bad(text: string, problem: string): PeerbusError {
  const forms = "Write it like 'tcp://127.0.0.1:4001', 'tcp://ID@host:4001' or '/ip4/127.0.0.1/tcp/4001'";
  return new PeerbusError('BAD_ADDRESS', `'${printable(text)}' is not an address: ${problem}. ${forms}.`);
}
