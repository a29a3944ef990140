/** The messages that every RLPx link has. */

import { bytesToHex } from '@noble/hashes/utils.js';
import { type Cause, printable } from '../../src/core.js';
import { attempt } from '../primitives/index.js';
import type { CapabilityId } from './capability.js';
import { rlp } from './rlp.js';
import { RlpReader } from './rlp-reader.js';
import { inflate } from './snappy.js';

export const HELLO = 0;
export const DISCONNECT = 1;
export const PING = 2;
export const PONG = 3;

/** From this version on, every payload after `Hello` is compressed. */
export const VERSION = 5;
/** The most that one of these messages may have, as in geth. */
export const MAX_BASE_SIZE = 2048;
export const EMPTY_LIST = Uint8Array.of(0xc0);

/** What a node says of itself in its `Hello`. Only `id` is proven. */
export interface Hello {
  /** Its public key in lower-case hex. */
  readonly id: string;
  /** The name and version of its software, made printable. */
  readonly client: string;
  /** All that it offers, shared or not, with their names made printable. */
  readonly capabilities: readonly CapabilityId[];
  /** Of the base protocol. */
  readonly version: number;
}

const label = rlp.map(rlp.bytes, {
  decode: (bytes) => printable(Buffer.from(bytes).toString(), 256),
  encode: (text: string) => Buffer.from(text),
});

const HELLO_SHAPE = rlp.struct(
  {
    version: rlp.uint,
    client: label,
    capabilities: rlp.list(rlp.struct({ name: label, version: rlp.uint }, { open: true })),
    /** Once the listening port. geth sends none and reads none. */
    port: rlp.bytes,
    key: rlp.bytes,
  },
  { open: true },
);

export function encodeHello(client: string, capabilities: readonly CapabilityId[], key: Uint8Array): Uint8Array {
  return rlp(HELLO_SHAPE).encode({ version: VERSION, client, capabilities, port: new Uint8Array(0), key });
}

export function decodeHello(payload: Uint8Array): Hello {
  const { version, client, capabilities, key } = HELLO_SHAPE.read(new RlpReader(payload));
  return { id: bytesToHex(key), client, capabilities, version };
}

const SUBPROTOCOL_ERROR = 0x10;

/** Each reason's number on the wire, its code, and what a peer means by it. */
const REASONS: readonly (readonly [number: number, code: string, meaning: string])[] = [
  [0x00, 'DISCONNECTED', 'The peer asked to disconnect.'],
  [0x01, 'CONNECTION_LOST', 'The peer had a network error.'],
  [0x02, 'PROTOCOL_ERROR', 'The peer found a breach of the protocol.'],
  [0x03, 'USELESS_PEER', 'The peer has no use for this node.'],
  [0x04, 'TOO_MANY_PEERS', 'The peer has no free slot.'],
  [0x05, 'DUPLICATE', 'The peer has a link to this node already.'],
  [0x06, 'INCOMPATIBLE_VERSION', 'The peer cannot use this version of the base protocol.'],
  [0x07, 'INVALID_IDENTITY', "The peer found this node's identity invalid."],
  [0x08, 'NODE_CLOSED', 'The peer is shutting down.'],
  [0x09, 'UNEXPECTED_IDENTITY', 'The peer expected another identity.'],
  [0x0a, 'SELF_CONNECTION', "The peer has this node's own key."],
  [0x0b, 'TIMEOUT', 'The peer waited too long for this node.'],
  [SUBPROTOCOL_ERROR, 'SUBPROTOCOL_ERROR', "One of the peer's capabilities ended the link."],
];

/** The nearest reason for each code of the core's that RLPx lacks. */
const NEAREST = new Map([
  ['ABORTED', 'DISCONNECTED'],
  ['CLOSE_TIMEOUT', 'TIMEOUT'],
  ['IDLE', 'DISCONNECTED'],
  ['MEMORY_LIMIT', 'TOO_MANY_PEERS'],
  ['REFUSED', 'USELESS_PEER'],
  ['REPLACED', 'DUPLICATE'],
]);

export function encodeDisconnect({ code }: Cause): Uint8Array {
  const nearest = NEAREST.get(code) ?? code;
  const number = REASONS.find(([, known]) => known === nearest)?.[0] ?? SUBPROTOCOL_ERROR;
  return rlp(rlp.list(rlp.uint)).encode([number]);
}

/** Clients send a list, a bare number or nothing, and compress it or not whatever the link has agreed. */
export function decodeDisconnect(payload: Uint8Array): Cause {
  const number = attempt(() => numberIn(inflate(payload, MAX_BASE_SIZE))) ?? attempt(() => numberIn(payload)) ?? 0;
  const [, code, message] = REASONS.find(([known]) => known === number) ?? [];
  if (code && message) return { code, message };
  return { code: 'DISCONNECTED', message: `The peer gave the unknown reason ${number}.` };
}

function numberIn(plain: Uint8Array): number {
  const reader = new RlpReader(plain);
  while (reader.atList) reader.enter();
  return reader.more ? reader.string().reduce((number, digit) => number * 256 + digit, 0) : 0;
}
