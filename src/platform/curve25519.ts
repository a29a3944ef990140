/** The checks that both crypto back ends share. Left alone, each library and version judges odd points differently. */

/** The prime of the curve's field. */
export const P = 2n ** 255n - 19n;
/** The order of Ed25519's base point. */
export const ORDER = 2n ** 252n + 27742317777372353535851937790883648493n;
const D = 0x52036cee2b6ffe738cc740797779e89800700a4d4141d8ab75eb4dca135978a3n;
const Y_OF_ORDER_8 = 0x7a03ac9277fdc74ec6cc392cfa53202a0f67100d760b3cba4fd84d3d706a17c7n;
const SMALL_ORDER_Y = new Set([0n, 1n, P - 1n, Y_OF_ORDER_8, P - Y_OF_ORDER_8]);

/** The little-endian number in `bytes`, whose length is a multiple of 8. */
export function toNumber(bytes: Uint8Array): bigint {
  const words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let number = 0n;
  for (let offset = bytes.length - 8; offset >= 0; offset -= 8)
    number = (number << 64n) | words.getBigUint64(offset, true);
  return number;
}

/** Whether the key and the signature's point are canonical and not of small order, and its scalar is reduced. */
export function isWellFormed(publicKey: Uint8Array, signature: Uint8Array): boolean {
  if (signature.length !== 64) return false;
  const points = edwardsY(publicKey) !== undefined && edwardsY(signature.subarray(0, 32)) !== undefined;
  return points && toNumber(signature.subarray(32)) < ORDER;
}

/** Throws unless an X25519 key is canonical. Both libraries refuse one of small order by its all-zero result. */
export function checkMontgomery(publicKey: Uint8Array): void {
  if (publicKey.length !== 32 || toNumber(publicKey) >= P) throw new Error('the X25519 key is not canonical');
}

/** The inverse of `value` in the field, by Fermat's little theorem. */
export function invert(value: bigint): bigint {
  return power(value, P - 2n);
}

/** The X25519 form of an Ed25519 public key, or `undefined` for one under which no signature could hold. */
export function toMontgomery(publicKey: Uint8Array): Uint8Array | undefined {
  const y = edwardsY(publicKey);
  if (y === undefined) return undefined;
  // The point exists if x² = (y² - 1) / (d·y² + 1) has a root, and a quotient has one just when the product does.
  if (power((y * y - 1n) * (D * y * y + 1n), (P - 1n) / 2n) !== 1n) return undefined;
  const u = ((1n + y) * invert(P + 1n - y)) % P;
  return Uint8Array.from({ length: 32 }, (_, index) => Number((u >> BigInt(8 * index)) & 0xffn));
}

function power(value: bigint, exponent: bigint): bigint {
  let result = 1n;
  let square = value % P;
  for (let rest = exponent; rest > 0n; rest >>= 1n) {
    if (rest & 1n) result = (result * square) % P;
    square = (square * square) % P;
  }
  return result;
}

function edwardsY(point: Uint8Array): bigint | undefined {
  if (point.length !== 32) return undefined;
  const y = BigInt.asUintN(255, toNumber(point));
  return y < P && !SMALL_ORDER_Y.has(y) ? y : undefined;
}
