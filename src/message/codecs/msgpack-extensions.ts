import { ExtData, ExtensionCodec } from '@msgpack/msgpack';
import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';

/** A bigint, in big-endian two's complement. */
export const BIGINT_TYPE = 100;
/** One byte: 0 for `undefined`, 1 for negative zero. */
const SPECIAL_TYPE = 101;
/** Converting a larger bigint to or from text, as a handler may, takes too long. */
export const MAX_BIGINT_SIZE = 1024;

export const UNDEFINED = new ExtData(SPECIAL_TYPE, Uint8Array.of(0));
export const NEGATIVE_ZERO = new ExtData(SPECIAL_TYPE, Uint8Array.of(1));

export function bigintExtension(value: bigint): ExtData {
  const magnitude = value < 0n ? ~value : value;
  const size = Math.floor(magnitude.toString(2).length / 8) + 1;
  const hex = BigInt.asUintN(size * 8, value).toString(16);
  return new ExtData(BIGINT_TYPE, hexToBytes(hex.padStart(size * 2, '0')));
}

function decodeBigint(data: Uint8Array): bigint {
  if (data.length === 0 || data.length > MAX_BIGINT_SIZE) throw new RangeError(`a bigint has ${data.length} B`);
  return BigInt.asIntN(data.length * 8, BigInt(`0x${bytesToHex(data)}`));
}

/** Reads them. They are written as `ExtData`, which the library passes through. */
export const extensionCodec = new ExtensionCodec();
extensionCodec.register({ type: BIGINT_TYPE, encode: () => null, decode: decodeBigint });
extensionCodec.register({ type: SPECIAL_TYPE, encode: () => null, decode: (data) => (data[0] === 1 ? -0 : undefined) });
