import type { Cryptography } from '../platform/cryptography.js';
import type { Identity } from './identity.js';
import { checkProof, type ProvenKey } from './proof.js';

/** Past this many, the proof that was seen longest ago is forgotten. */
const MAX_PROOFS = 64;
/** A binding and a proof that are longer together than this are checked each time. */
const MAX_SIZE = 256;

/**
 * Checks proofs, and remembers the latest that held. A node sends the same proof over the same binding on each of its
 * Noise connections, and verifying the signature is the dearest step of a handshake, so one that comes back skips it.
 * Whether the far end holds the key in the binding is still the handshake's to show, every time.
 */
export class KnownProofs {
  private readonly known = new Map<string, ProvenKey>();

  constructor(
    private readonly cryptography: Cryptography,
    private readonly identity: Identity,
  ) {}

  /** As `checkProof`. */
  check(handshakeId: string, binding: Uint8Array, proof: Uint8Array): ProvenKey {
    const { cryptography, identity, known } = this;
    if (binding.length + proof.length > MAX_SIZE)
      return checkProof(cryptography, identity, handshakeId, binding, proof);
    const key = `${handshakeId} ${binding.length} ${textOf(binding)}${textOf(proof)}`;
    const proven = known.get(key) ?? checkProof(cryptography, identity, handshakeId, binding, proof);
    known.delete(key);
    known.set(key, proven);
    if (known.size > MAX_PROOFS) known.delete(known.keys().next().value as string);
    return proven;
  }
}

/** One character for each byte. */
function textOf(bytes: Uint8Array): string {
  return Reflect.apply(String.fromCharCode, undefined, bytes);
}
