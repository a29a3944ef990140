import { hexToBytes } from '@noble/hashes/utils.js';
import { type Address, formatAddress, PeerbusError, parseAddress, printable } from '../../src/core.js';
import { isPublicKey, PUBLIC_KEY_SIZE } from './secp256k1.js';

export const SCHEME = 'enode';
const MAX_PORT = 65_535;

/** An `enode://` URL in parts. */
export interface Enode {
  /** The 64-byte public key in lower-case hex. */
  readonly id: string;
  /** A name or an IP address, without brackets. */
  readonly host: string;
  /** For RLPx. It is 0 for a node that only does discovery. */
  readonly port: number;
  /** For discovery: the URL's `discport`, or else `port`. */
  readonly udpPort: number;
}

/** Reads `enode://KEY@host:port`, with or without `?discport=`. Throws `BAD_ADDRESS`. */
export function parseEnode(text: string): Enode {
  if (typeof text !== 'string' || !/^\s*enode:\/\//i.test(text)) throw bad(text, 'it does not start with enode://');
  let address: Address;
  try {
    address = parseAddress(text);
  } catch (thrown) {
    // The core's advice is about its own addresses.
    const problem = /.*is not an address: (.*?)\. Write/s.exec((thrown as Error).message)?.[1] ?? 'it is malformed';
    throw bad(text, problem.replace(/is no id.*/, 'is not hex digits').replace(/ \(0\.0\.0\.0.*/, ''));
  }
  return enodeOf(address);
}

/** Checks that an address has all that an enode needs. */
export function enodeOf(address: Address): Enode {
  const { id, host, port, path } = address;
  const refuse = (problem: string): PeerbusError => bad(formatAddress(address), problem);
  if (id === undefined) throw refuse('it needs both a key and a host');
  if (id.length !== PUBLIC_KEY_SIZE * 2) throw refuse(`its key has ${id.length} hex digits, not 128`);
  if (!isPublicKey(hexToBytes(id))) throw refuse('its key is not a point on the curve');
  if (port === undefined) throw refuse('it has no port');
  if (!/^(\/?\?|$)/.test(path)) throw refuse('only ?discport= may follow its port');
  const udpPort = new URLSearchParams(path.replace(/^\//, '')).get('discport') ?? String(port);
  if (!/^\d+$/.test(udpPort) || Number(udpPort) > MAX_PORT) {
    throw refuse(`its discport must be a number from 0 to ${MAX_PORT}`);
  }
  return { id, host, port, udpPort: Number(udpPort) };
}

/** The URL of a node, with `?discport=` if its two ports differ. */
export function formatEnode(enode: Omit<Enode, 'udpPort'> & { readonly udpPort?: number | undefined }): string {
  const { id, host, port, udpPort = port } = enode;
  return formatAddress({ scheme: SCHEME, id, host, port, path: udpPort === port ? '' : `?discport=${udpPort}` });
}

function bad(text: unknown, problem: string): PeerbusError {
  const shown = printable(String(text).replace(/:[^:/@]*@/, ':…@'), 300);
  return new PeerbusError('BAD_ADDRESS', `'${shown}' is not an enode: ${problem}. Write enode://KEY@host:port.`);
}
