import { secp256k1 } from '@noble/curves/secp256k1.js';
import { keccak_256 } from '@noble/hashes/sha3.js';
import { bytesToHex, hexToBytes, utf8ToBytes } from '@noble/hashes/utils.js';
import { concat, PeerbusError, printable } from '../../src/core.js';

export const ADDRESS_SIZE = 20;
const SIGNATURE_SIZE = 65;
/** Most wallets add this to the recovery id, and some do not. */
const V_OFFSET = 27;

/** An Ethereum account that can sign text, as `personal_sign` does. */
export interface Account {
  readonly address: string;
  sign(text: string): string | Uint8Array | Promise<string | Uint8Array>;
}

/** The account of a secret key. */
export function accountOf(key: Uint8Array): Account {
  return {
    address: addressOfKey(secp256k1.getPublicKey(key, false)),
    sign(text) {
      const signed = secp256k1.sign(hashOf(text), key, { prehash: false, format: 'recovered' });
      return concat([signed.subarray(1), Uint8Array.of(V_OFFSET + (signed[0] as number))]);
    },
  };
}

/** The address that signed a text. Any well-formed signature gives some address, so compare it with the one claimed. */
export function signerOf(text: string, signature: Uint8Array): string | undefined {
  const v = signature[SIGNATURE_SIZE - 1] ?? 0;
  const recovery = v >= V_OFFSET ? v - V_OFFSET : v;
  if (signature.length !== SIGNATURE_SIZE || recovery > 1) return undefined;
  try {
    const parsed = secp256k1.Signature.fromBytes(signature.subarray(0, -1)).addRecoveryBit(recovery);
    return addressOfKey(parsed.recoverPublicKey(hashOf(text)).toBytes(false));
  } catch {
    return undefined;
  }
}

/** An address in the mixed case of EIP-55. */
export function formatEthAddress(bytes: Uint8Array): string {
  const digits = bytesToHex(bytes);
  const hash = bytesToHex(keccak_256(utf8ToBytes(digits)));
  return `0x${digits.replace(/[a-f]/g, (letter, at) => (hash.charAt(at) >= '8' ? letter.toUpperCase() : letter))}`;
}

/** An address that a user gave, in the case of EIP-55. One in mixed case must have that checksum already. */
export function checkedEthAddress(given: string): string {
  const text = String(given).trim();
  const digits = /^(?:0x)?([0-9a-f]{40})$/i.exec(text)?.[1];
  if (digits === undefined) {
    // What is as long as a key may be one.
    const shown = text.length < 60 ? `'${printable(text)}'` : `A text of ${text.length} characters`;
    throw new PeerbusError('BAD_ADDRESS', `${shown} is not an Ethereum address, which is 0x and 40 hex digits.`);
  }
  const address = formatEthAddress(hexToBytes(digits));
  if ([address.slice(2), digits.toLowerCase(), digits.toUpperCase()].includes(digits)) return address;
  throw new PeerbusError('BAD_ADDRESS', `The Ethereum address '${text}' fails its checksum. Look for a typing error.`);
}

/** Bytes, or hex digits with or without `0x`, as bytes of their own. Anything else gives `undefined`. */
export function bytesFrom(given: unknown): Uint8Array | undefined {
  if (given instanceof Uint8Array) return new Uint8Array(given);
  const digits = typeof given === 'string' ? /^(?:0x)?((?:[0-9a-f]{2})+)$/i.exec(given.trim())?.[1] : undefined;
  return digits === undefined ? undefined : hexToBytes(digits);
}

/** Version 0x45 of EIP-191. */
function hashOf(text: string): Uint8Array {
  const bytes = utf8ToBytes(text);
  return keccak_256(concat([utf8ToBytes(`\x19Ethereum Signed Message:\n${bytes.length}`), bytes]));
}

function addressOfKey(uncompressed: Uint8Array): string {
  return formatEthAddress(keccak_256(uncompressed.subarray(1)).subarray(-ADDRESS_SIZE));
}
