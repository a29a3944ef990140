import { hexToBytes } from '@noble/hashes/utils.js';
import { type OptionRule, rules } from '../node/check-options.js';
import { PeerbusError } from '../node/errors.js';

/** The bytes of an Ed25519 secret, and of a public key. */
export const KEY_SIZE = 32;

/** What the option `key` accepts. `parseKey` says the rest. */
export const KEY: OptionRule = {
  expected: 'bytes or hex',
  test: (value) => typeof value === 'string' || value instanceof Uint8Array,
};

/** What the option `passphrase` accepts. An empty one is as a rule a variable that was not set. */
export const PASSPHRASE: OptionRule = { ...rules.string, secret: true };

/** A copy of a secret given as bytes or hex. The error never shows what was given. */
export function parseKey(key: Uint8Array | string): Uint8Array {
  if (typeof key !== 'string' && key.length === KEY_SIZE) return new Uint8Array(key);
  const hex = typeof key === 'string' ? key.replace(/\s/g, '').replace(/^0x/i, '') : '';
  if (/^[0-9a-f]{64}$/i.test(hex)) return hexToBytes(hex);
  const given = typeof key === 'string' ? `${hex.length} characters, or not hex` : `${key.length} bytes`;
  throw new PeerbusError('BAD_OPTION', `The option 'key' must be 32 bytes or 64 hex digits, but is ${given}.`);
}
