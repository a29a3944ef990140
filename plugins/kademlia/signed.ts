import type { Identity } from '../../src/core.js';
import { tryDecode } from '../primitives/index.js';
import { wire } from './messages.js';

export const KEY_SIZE = 32;

/** Signs `body`, and encodes it with the key and the signature. */
export function seal(identity: Identity, domain: string, body: Uint8Array): Uint8Array {
  const signature = identity.sign(domain, body);
  return copyOf(wire.Signed.encode({ key: identity.publicKey, body, signature }).finish());
}

/** The parts of what `seal` made, unchecked; or `undefined` if the bytes are something else. */
export function unseal(bytes: Uint8Array): wire.Signed | undefined {
  const signed = tryDecode(wire.Signed, bytes);
  return signed?.key.length === KEY_SIZE && signed.body.length > 0 ? signed : undefined;
}

/** Bytes to keep. A view would hold on to the whole buffer that it arrived in. */
export function copyOf(bytes: Uint8Array): Uint8Array {
  return new Uint8Array(bytes);
}
