/**
 * Short strings as bytes. Up to 64 bytes live on the heap, whereas `TextEncoder` makes a buffer outside it for each
 * call.
 */

/** One byte for each character. */
export function codesOf(text: string): Uint8Array {
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return bytes;
}

/** The UTF-8 of a name or a label. */
export function utf8Of(text: string): Uint8Array {
  return /^[ -~]*$/.test(text) ? codesOf(text) : new TextEncoder().encode(text);
}
