import { bytesToHex } from '@noble/hashes/utils.js';
import { peerbus } from '#proto/link';
import { PeerbusError } from '../node/errors.js';
import { equalBytes } from '../platform/bytes.js';
import type { Cryptography } from '../platform/cryptography.js';
import { type Identity, networkHash, signedBytes } from './identity.js';

const { Proof } = peerbus.link;

/** What a proof that holds has shown. */
export interface ProvenKey {
  readonly id: string;
  readonly sameNetwork: boolean;
}

/** Ties `binding`, which belongs to one end of a secure channel, to this node's key. */
export function makeProof(
  cryptography: Cryptography,
  identity: Identity,
  handshakeId: string,
  binding: Uint8Array,
): Uint8Array {
  return Proof.encode({
    key: identity.publicKey,
    network: networkHash(cryptography, identity.network),
    signature: identity.sign(domainOf(handshakeId), binding),
  }).finish();
}

/** Checks a proof under the network that it claims, so that both ends can get as far as saying `WRONG_NETWORK`. */
export function checkProof(
  cryptography: Cryptography,
  identity: Identity,
  handshakeId: string,
  binding: Uint8Array,
  proof: Uint8Array,
): ProvenKey {
  const { key, network, signature } = decode(proof);
  const ours = networkHash(cryptography, identity.network);
  const signed = network.length === ours.length && signedBytes(network, domainOf(handshakeId), binding);
  if (!signed || key.length === 0 || signature.length === 0 || !cryptography.verify(key, signed, signature)) {
    throw new PeerbusError('HANDSHAKE_FAILED', 'The far end could not prove its key.');
  }
  return { id: bytesToHex(key), sameNetwork: equalBytes(network, ours) };
}

function decode(proof: Uint8Array): ReturnType<typeof Proof.decode> {
  try {
    return Proof.decode(proof);
  } catch (cause) {
    throw new PeerbusError('HANDSHAKE_FAILED', 'The far end sent a malformed proof of its key.', { cause });
  }
}

function domainOf(handshakeId: string): string {
  return `peerbus/handshake/${handshakeId}`;
}
