import { allocate } from '#platform';

/** Reads four big-endian bytes. The caller has checked that they are there. */
export function readUint32(bytes: Uint8Array, offset: number): number {
  let value = 0;
  for (let index = offset; index < offset + 4; index++) value = value * 256 + (bytes[index] as number);
  return value;
}

/** Writes four big-endian bytes. */
export function writeUint32(bytes: Uint8Array, offset: number, value: number): void {
  bytes[offset] = value >>> 24;
  bytes[offset + 1] = value >>> 16;
  bytes[offset + 2] = value >>> 8;
  bytes[offset + 3] = value;
}

/** Four big-endian bytes. */
export function encodeUint32(value: number): Uint8Array {
  const bytes = allocate(4);
  writeUint32(bytes, 0, value);
  return bytes;
}
