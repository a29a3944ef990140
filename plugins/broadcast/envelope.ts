import { bytesToHex } from '@noble/hashes/utils.js';
import { peerbus } from '#proto/broadcast';
import type { Cryptography, Identity, MessageType, Priority, Random, TypeName } from '../../src/core.js';
import { type MessageId, readId } from './message-id.js';
import { MAX_NAME_LENGTH } from './options.js';

const { Body } = peerbus.broadcast;

const DOMAIN = 'broadcast/message/1';
const KEY_SIZE = 32;
const NONCE_SIZE = 8;
const MIN_OPCODE = 1000;
/** By their number on the wire. */
const PRIORITIES: readonly Priority[] = ['normal', 'high', 'low'];

/** The most that an envelope adds to its payload: three names in UTF-8, and the fixed fields. */
export const MAX_OVERHEAD = 3 * 3 * MAX_NAME_LENGTH + 256;

/** How a message travels, as its type says. */
export type Carriage = Pick<MessageType, 'priority' | 'compress' | 'relay' | 'datagram'>;

/** What its author says of a message. */
export interface Letter extends Carriage {
  readonly author: string;
  readonly name: TypeName;
  readonly codec: string;
  readonly channel: string | undefined;
  readonly expires: number;
  readonly ttl: number;
}

/** A signed message. It owns its bytes, so that no handler can change what is passed on. */
export interface Envelope {
  readonly id: MessageId;
  readonly letter: Letter;
  readonly body: Uint8Array;
  readonly signature: Uint8Array;
}

/** Signs messages, and checks the signatures of others. */
export class Notary {
  constructor(
    private readonly identity: Identity,
    private readonly cryptography: Cryptography,
    private readonly random: Random,
  ) {}

  seal(letter: Letter, payload: Uint8Array): Envelope {
    const { name, codec, channel, expires, ttl, priority, compress, relay, datagram } = letter;
    const encoded = Body.encode({
      author: this.identity.publicKey,
      ...(typeof name === 'string' ? { name } : { opcode: name }),
      codec,
      channel,
      expires,
      ttl,
      nonce: this.random.bytes(NONCE_SIZE),
      priority: PRIORITIES.indexOf(priority),
      compress,
      noRelay: !relay,
      datagram,
      payload,
    }).finish();
    const body = new Uint8Array(encoded);
    const hash = this.hash(body);
    return { id: readId(hash), letter, body, signature: this.identity.sign(DOMAIN, hash) };
  }

  /** The signature covers this, so a large body is read only once. */
  hash(body: Uint8Array): Uint8Array {
    return this.cryptography.sha256(body);
  }

  verify(author: string, hash: Uint8Array, signature: Uint8Array): boolean {
    return this.identity.verify(author, DOMAIN, hash, signature);
  }
}

/** What a body holds, unless it is malformed. The payload is a view of `body`. */
export function readBody(body: Uint8Array): { letter: Letter; payload: Uint8Array } | undefined {
  let fields: peerbus.broadcast.Body;
  try {
    fields = Body.decode(body);
  } catch {
    return undefined;
  }
  const { author, name, opcode, codec, channel, expires, ttl, compress, noRelay, datagram, payload } = fields;
  // An author cannot ask every node on the way what it knows, so a later release's priority must pass.
  const priority = PRIORITIES[fields.priority] ?? 'normal';
  const named = name === '' ? opcode >= MIN_OPCODE : opcode === 0;
  const short = Math.max(name.length, codec.length, channel.length) <= MAX_NAME_LENGTH;
  const lean = body.length - payload.length <= MAX_OVERHEAD;
  if (!named || !short || !lean || codec === '') return undefined;
  if (author.length !== KEY_SIZE || !Number.isFinite(expires)) return undefined;
  return {
    letter: {
      author: bytesToHex(author),
      name: name || opcode,
      codec,
      channel: channel || undefined,
      expires,
      ttl,
      priority,
      compress,
      relay: !noRelay,
      datagram,
    },
    // An absent field reads as a default that all messages share.
    payload: payload.length > 0 ? payload : new Uint8Array(0),
  };
}
