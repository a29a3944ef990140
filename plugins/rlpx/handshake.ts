/** The exchange of auth and ack, which gives a connection its keys. */

import { type Clock, concat, type Pipe, type Random } from '../../src/core.js';
import { type Agreeing, eciesDecrypt, eciesEncrypt, OVERHEAD } from './ecies.js';
import { Keccak, keccak256 } from './keccak.js';
import { rlp } from './rlp.js';
import { RlpReader } from './rlp-reader.js';
import { isPublicKey, KeyPair, PUBLIC_KEY_SIZE, recoverPublicKey, SIGNATURE_SIZE } from './secp256k1.js';

const VERSION = Uint8Array.of(4);
const NONCE_SIZE = 32;
/** As in geth. */
const MAX_PACKET_SIZE = 2048;
/** Each packet gets from this much padding to twice as much, which makes it longer than a legacy one. */
const PADDING = 100;
/** The fixed sizes from before EIP-8. */
const LEGACY_AUTH_SIZE = 307;
const LEGACY_ACK_SIZE = 210;

const key = rlp.fixed(PUBLIC_KEY_SIZE);
const nonce = rlp.fixed(NONCE_SIZE);
const AUTH = rlp.struct({ signature: rlp.fixed(SIGNATURE_SIZE), key, nonce, version: rlp.bytes }, { open: true });
const ACK = rlp.struct({ key, nonce, version: rlp.bytes }, { open: true });

/** A node's static key. */
export interface StaticKey extends Agreeing {
  readonly publicKey: Uint8Array;
}

/** What one end puts into a handshake. */
export interface Contribution {
  readonly ephemeralKey: Uint8Array;
  readonly nonce: Uint8Array;
  /** As it was on the wire. */
  readonly packet: Uint8Array;
}

/** The keys of a connection. */
export interface Secrets {
  readonly aes: Uint8Array;
  readonly mac: Uint8Array;
  readonly egress: Keccak;
  readonly ingress: Keccak;
}

interface Auth extends Omit<Contribution, 'ephemeralKey'> {
  readonly signature: Uint8Array;
  /** The dialer's static key. */
  readonly key: Uint8Array;
  readonly legacy: boolean;
}

type Source = Pick<Pipe, 'read'>;

/** Runs the dialer's side. The listener has proven `remoteKey` only once a frame of its own passes its MAC. */
export async function initiate(pipe: Pipe, own: StaticKey, remoteKey: Uint8Array, random: Random): Promise<Secrets> {
  const ephemeral = KeyPair.generate(random);
  const nonce = random.bytes(NONCE_SIZE);
  const signature = ephemeral.sign(xor(own.agree(remoteKey), nonce));
  const packet = seal(rlp(AUTH).encode({ signature, key: own.publicKey, nonce, version: VERSION }), remoteKey, random);
  pipe.write([packet]);
  return deriveSecrets('dialer', ephemeral, { nonce, packet }, await readAck(pipe, own));
}

/** Runs the listener's side. The dialer has proven `remoteKey` only once a frame of its own passes its MAC. */
export async function respond(
  pipe: Pipe,
  own: StaticKey,
  { random, clock }: { readonly random: Random; readonly clock: Clock },
): Promise<{ secrets: Secrets; remoteKey: Uint8Array }> {
  const auth = await readAuth(pipe, own);
  const ephemeral = KeyPair.generate(random);
  const nonce = random.bytes(NONCE_SIZE);
  const packet = auth.legacy
    ? eciesEncrypt(auth.key, concat([ephemeral.publicKey, nonce, Uint8Array.of(0)]), { random })
    : seal(rlp(ACK).encode({ key: ephemeral.publicKey, nonce, version: VERSION }), auth.key, random);
  pipe.write([packet]);
  // The ack leaves first, so that both ends work out the keys at the same time.
  await new Promise<void>((resolve) => clock.nextTurn(resolve));
  const secrets = deriveSecrets('listener', ephemeral, { nonce, packet }, contributionIn(auth, own));
  return { secrets, remoteKey: auth.key };
}

export async function readAuth(source: Source, own: Agreeing): Promise<Auth> {
  const { packet, body, legacy } = await readPacket(source, own, LEGACY_AUTH_SIZE);
  // A legacy body has a hash of the ephemeral key after the signature, which recovery makes needless.
  const { signature, key, nonce } = legacy
    ? { signature: body.subarray(0, SIGNATURE_SIZE), key: body.subarray(97, 161), nonce: body.subarray(161, 193) }
    : AUTH.read(new RlpReader(body));
  if (!isPublicKey(key)) throw new Error('its auth has a key that is not on the curve');
  return { signature, key, nonce, packet, legacy };
}

/** The dialer's ephemeral key is not sent: it is the one that made the signature. */
export function contributionIn({ signature, key, nonce, packet }: Auth, own: Agreeing): Contribution {
  const ephemeralKey = recoverPublicKey(xor(own.agree(key), nonce), signature);
  if (!ephemeralKey) throw new Error('its auth has a signature that no key can have made');
  return { ephemeralKey, nonce, packet };
}

export async function readAck(source: Source, own: Agreeing): Promise<Contribution> {
  const { packet, body, legacy } = await readPacket(source, own, LEGACY_ACK_SIZE);
  const { key, nonce } = legacy
    ? { key: body.subarray(0, PUBLIC_KEY_SIZE), nonce: body.subarray(PUBLIC_KEY_SIZE, PUBLIC_KEY_SIZE + NONCE_SIZE) }
    : ACK.read(new RlpReader(body));
  return { ephemeralKey: key, nonce, packet };
}

export function deriveSecrets(
  role: 'dialer' | 'listener',
  ephemeral: KeyPair,
  ours: Omit<Contribution, 'ephemeralKey'>,
  theirs: Contribution,
): Secrets {
  const point = ephemeral.agree(theirs.ephemeralKey);
  const next = (last: Uint8Array): Uint8Array => keccak256(concat([point, last]));
  const nonces = role === 'listener' ? [ours.nonce, theirs.nonce] : [theirs.nonce, ours.nonce];
  const aes = next(next(keccak256(concat(nonces))));
  const mac = next(aes);
  return {
    aes,
    mac,
    egress: new Keccak().update(xor(mac, theirs.nonce)).update(ours.packet),
    ingress: new Keccak().update(xor(mac, ours.nonce)).update(theirs.packet),
  };
}

function seal(body: Uint8Array, remoteKey: Uint8Array, random: Random): Uint8Array {
  const padded = concat([body, new Uint8Array(PADDING + random.int(PADDING))]);
  const size = padded.length + OVERHEAD;
  const prefix = Uint8Array.of(size >> 8, size & 0xff);
  return concat([prefix, eciesEncrypt(remoteKey, padded, { shared: prefix, random })]);
}

async function readPacket(
  source: Source,
  own: Agreeing,
  legacySize: number,
): Promise<{ packet: Uint8Array; body: Uint8Array; legacy: boolean }> {
  const prefix = await source.read(2);
  const size = ((prefix[0] as number) << 8) | (prefix[1] as number);
  if (size > MAX_PACKET_SIZE || size < OVERHEAD) throw new Error('what it sent is not RLPx');
  let start = prefix;
  // A legacy packet starts with the 4 of a point. As a size, that is more than is read here to find out.
  if (prefix[0] === 4) {
    start = concat([prefix, await source.read(legacySize - prefix.length)]);
    const body = open(own, start, undefined);
    if (body) return { packet: start, body, legacy: true };
  }
  const packet = concat([start, await source.read(prefix.length + size - start.length)]);
  const body = open(own, packet.subarray(prefix.length), prefix);
  if (!body) throw new Error("its handshake is not for this node's key");
  return { packet, body, legacy: false };
}

function open(own: Agreeing, sealed: Uint8Array, shared: Uint8Array | undefined): Uint8Array | undefined {
  try {
    return eciesDecrypt(own, sealed, { shared });
  } catch {
    return undefined;
  }
}

function xor(a: Uint8Array, b: Uint8Array): Uint8Array {
  return Uint8Array.from(a, (byte, index) => byte ^ (b[index] as number));
}
