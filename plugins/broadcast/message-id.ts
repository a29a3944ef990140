import { bytesToHex } from '@noble/hashes/utils.js';

/** The bytes of an id. */
export const ID_SIZE = 16;

/** A message's id as a string of one character a byte: far cheaper to make and to look up than hex. */
export type MessageId = string;

/** The id at `offset`. */
export function readId(bytes: Uint8Array, offset = 0): MessageId {
  const codes: number[] = [];
  for (let index = 0; index < ID_SIZE; index++) codes.push(bytes[offset + index] ?? 0);
  return String.fromCharCode(...codes);
}

/** The ids that `packIds` joined. */
export function unpackIds(bytes: Uint8Array): MessageId[] {
  const ids: MessageId[] = [];
  for (let offset = 0; offset < bytes.length; offset += ID_SIZE) ids.push(readId(bytes, offset));
  return ids;
}

/** The bytes of the ids, one after another. */
export function packIds(ids: readonly MessageId[]): Uint8Array {
  const bytes = new Uint8Array(ids.length * ID_SIZE);
  let offset = 0;
  for (const id of ids) {
    for (let index = 0; index < ID_SIZE; index++) bytes[offset++] = id.charCodeAt(index);
  }
  return bytes;
}

/** An id as users see it. */
export function hexOf(id: MessageId): string {
  return bytesToHex(packIds([id]));
}
