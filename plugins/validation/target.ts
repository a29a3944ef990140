import { type Peer, PeerbusError, printable, scopeOf, sourceOf } from '../../src/core.js';

const HEX_ID = /^(?:0x)?([0-9a-f]+)$/i;
/** Links of other protocols have ids of their own. Dots, colons and slashes are left to tell a mistyped IP by. */
const OTHER_ID = /^[\w+=-]{1,1024}$/;

/** What a ban is on. */
export interface Target {
  readonly kind: 'id' | 'ip';
  /** An id, an IPv4 address, or an IPv6 /64. */
  readonly target: string;
}

/** The canonical form of an id or an IP as people type it. Text that is neither is taken for an id. */
export function targetOf(text: string): Target {
  if (typeof text !== 'string') {
    throw new PeerbusError('BAD_OPTION', 'An id or an IP address must be a string. For a peer, give peer.id.');
  }
  const trimmed = text.trim();
  const hex = HEX_ID.exec(trimmed)?.[1];
  if (hex !== undefined) return { kind: 'id', target: hex.toLowerCase() };
  if (OTHER_ID.test(trimmed)) return { kind: 'id', target: trimmed };
  const host = hostIn(trimmed);
  const ip = /^[\d.]+$/.test(host) ? sourceOf(`ip://${host}`) : sourceOf(`ip://[${host}]`);
  return ip === undefined ? { kind: 'id', target: trimmed } : { kind: 'ip', target: ip };
}

/** As `targetOf`, but it throws for text that would silently match nobody. */
export function strictTargetOf(text: string): Target {
  const found = targetOf(text);
  if (found.kind === 'ip') return found;
  const shown = `'${printable(text, 80)}'`;
  if (scopeOf(hostIn(found.target)) === 'loopback') {
    throw new PeerbusError('BAD_OPTION', `${shown} is loopback, which no ban by IP covers. Give the peer's id.`);
  }
  if (OTHER_ID.test(found.target)) return found;
  const advice = 'Give no scheme, port, host name or range';
  throw new PeerbusError('BAD_OPTION', `${shown} is neither an id nor an IP address. ${advice}.`);
}

/** The IP that a peer answers for. A relayed link shows the relay's, and all of this machine shares loopback. */
export function ipOf(peer: Peer): string | undefined {
  return peer.features.relayed ? undefined : sourceOf(peer.address);
}

/** Without brackets, and without the `/64` that `bans()` shows. */
function hostIn(text: string): string {
  const bare = text.includes(':') ? text.replace(/\/64$/, '') : text;
  return bare.replace(/^\[(.*)\]$/, '$1');
}
