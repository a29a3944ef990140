import ipaddr from 'ipaddr.js';
import { PeerbusError } from '../node/errors.js';
import { printable } from '../node/wording.js';

const MAX_LENGTH = 1024;
const MAX_PORT = 65_535;
const MIN_BARE_ID_LENGTH = 64;

const SHAPE = /^(?:([a-z][a-z0-9+.-]*):\/\/)?(?:([^@/?]*)@)?(\[[^\]]*\]|[^:/?]*)(?::([^/?]*))?([/?].*)?$/is;
const OCTET = '(?:25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)';
const IPV4 = `${OCTET}\\.${OCTET}\\.${OCTET}\\.${OCTET}`;
const PLAIN_IPV4 = new RegExp(`^${IPV4}$`);
/** What `formatAddress` makes of an IPv4 address with a port. Nodes exchange little else, many times a link. */
const CANONICAL = new RegExp(`^([a-z]+)://(?:([0-9a-f]{64})@)?(${IPV4}):(\\d{1,5})$`);
const MULTIADDR = /^\/(ip4|ip6|dns[46]?)\/([^/@?[\]]+)\/tcp\/(\d+)(?:\/p2p\/([^/]+))?\/?$/i;
const BRACKETED = /^\[([0-9a-f:.]+)(%[\w.-]+)?\]$/i;
const HOST_NAME = /^\w[\w.-]{0,252}$/;
const VISIBLE_ASCII = /^[!-~]*$/;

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

/** Reads `tcp://ID@host:port`, a bare `host:port`, a multiaddr, or an address of any scheme. Throws `BAD_ADDRESS`. */
export function parseAddress(text: string): Address {
  if (typeof text !== 'string') throw bad(typeof text, 'it must be a string');
  if (text.length > MAX_LENGTH) throw bad(text, `it has more than ${MAX_LENGTH} characters`);
  const plain = CANONICAL.exec(text);
  if (!plain || Number(plain[4]) > MAX_PORT) return parseAnyForm(text);
  return { scheme: plain[1] as string, id: plain[2], host: plain[3] as string, port: Number(plain[4]), path: '' };
}

function parseAnyForm(text: string): Address {
  const trimmed = text.trim();
  const parts = SHAPE.exec(trimmed.startsWith('/') ? fromMultiaddr(trimmed) : trimmed);
  if (!parts) throw bad(text, 'it has the wrong shape');
  const [, scheme, idText, hostText = '', portText, path = ''] = parts;

  if (portText?.includes(':')) throw bad(text, 'an IPv6 host needs brackets, as in [::1]:4001');
  // A scheme may have ids of its own length.
  const id = idText === undefined ? undefined : scheme ? parseHex(idText) : parseId(idText);
  if (idText !== undefined && id === undefined) throw bad(text, 'what is before the @ is no id, such as 64 hex digits');
  if (hostText === '') throw bad(text, 'it has no host (0.0.0.0 listens on every interface)');
  const host = parseHost(hostText);
  if (host === undefined) throw bad(text, 'its host is neither a name nor an IP address');
  if (portText === undefined && scheme === undefined) throw bad(text, 'it has no port');
  if (portText !== undefined && !(/^\d+$/.test(portText) && Number(portText) <= MAX_PORT)) {
    throw bad(text, `its port must be a number from 0 to ${MAX_PORT}`);
  }
  if (!VISIBLE_ASCII.test(path)) throw bad(text, 'its path must be percent-encoded, with no spaces');
  const port = portText === undefined ? undefined : Number(portText);
  return { scheme: scheme?.toLowerCase() ?? 'tcp', id, host, port, path: path === '/' ? '' : path };
}

/** The canonical text of an address. */
export function formatAddress({ scheme, id, host, port, path }: Address): string {
  const who = id === undefined ? '' : `${id}@`;
  const where = host.includes(':') ? `[${host}]` : host;
  return `${scheme}://${who}${where}${port === undefined ? '' : `:${port}`}${path}`;
}

/** An id as people type it, in canonical form; or `undefined` if the text is none. Other protocols' may be longer. */
export function parseId(text: string): string | undefined {
  const id = text.length > MAX_LENGTH ? undefined : parseHex(text.trim());
  return id !== undefined && id.length >= MIN_BARE_ID_LENGTH ? id : undefined;
}

/** Whether `host` is four decimal bytes, with no leading zeros. */
export function isPlainIpv4(host: string): boolean {
  return PLAIN_IPV4.test(host);
}

/** Whether a resolver may read `host` as an IPv4 address, as it does `127.0.0.1`, `0x7f.1` and `2130706433`. */
export function isNumeric(host: string): boolean {
  return /^((0x[0-9a-f]*|\d+)(\.|$))+$/i.test(host);
}

function parseHex(text: string): string | undefined {
  return /^(?:0x)?([0-9a-f]+)$/i.exec(text)?.[1]?.toLowerCase();
}

function fromMultiaddr(text: string): string {
  const [, kind, host = '', port, id] = MULTIADDR.exec(text) ?? [];
  if (!kind) throw bad(text, 'a multiaddr must be /ip4, /ip6, /dns, /dns4 or /dns6, a host, /tcp and a port');
  if (id !== undefined && !parseHex(id)) throw bad(text, 'the id after /p2p must be hex digits');
  if (/^ip4$/i.test(kind) && !isPlainIpv4(host)) throw bad(text, '/ip4 needs an IPv4 address');
  return `tcp://${id ? `${id}@` : ''}${/^ip6$/i.test(kind) ? `[${host}]` : host}:${port}`;
}

function parseHost(text: string): string | undefined {
  const [, ip, zone = ''] = BRACKETED.exec(text) ?? [];
  if (ip !== undefined) {
    if (!ipaddr.IPv6.isValid(ip)) return undefined;
    const parsed = ipaddr.process(ip);
    // A zone names an interface, so it keeps its case.
    return parsed.kind() === 'ipv6' ? `${parsed}${zone}` : `${parsed}`;
  }
  if (!HOST_NAME.test(text)) return undefined;
  // Resolvers disagree on what 010.0.0.1 means. A lone number stays, as the name in memory://0.
  const ambiguous = text.includes('.') && isNumeric(text) && !isPlainIpv4(text);
  return ambiguous ? undefined : text.toLowerCase();
}

function bad(text: string, problem: string): PeerbusError {
  // What stands before an @ may be a password or a token, with any character in it.
  const at = text.lastIndexOf('@');
  const shown = at < 0 ? text : `${/^\s*\w+:\/\//.exec(text)?.[0] ?? ''}…${text.slice(at)}`;
  const forms = "Write it like 'tcp://127.0.0.1:4001', 'tcp://ID@host:4001' or '/ip4/127.0.0.1/tcp/4001'";
  return new PeerbusError('BAD_ADDRESS', `'${printable(shown)}' is not an address: ${problem}. ${forms}.`);
}
