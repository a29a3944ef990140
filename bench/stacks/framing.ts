const HEADER = 5;

/** Messages for a stack that carries only bytes. Each has four bytes of length, and one that asks for an echo. */
export function frame(payloads: readonly Uint8Array[], echo: boolean): Buffer {
  const batch = Buffer.allocUnsafe(payloads.reduce((size, payload) => size + HEADER + payload.length, 0));
  let at = 0;
  for (const payload of payloads) {
    batch.writeUInt32BE(payload.length, at);
    batch[at + 4] = Number(echo);
    batch.set(payload, at + HEADER);
    at += HEADER + payload.length;
  }
  return batch;
}

/** Returns a function to feed with chunks. It parses in place, and joins a message that spans chunks once. */
export function deframer(onMessage: (payload: Uint8Array, echo: boolean) => void): (chunk: Uint8Array) => void {
  let pending: Uint8Array[] = [];
  let size = 0;
  let needed = HEADER;
  return (chunk) => {
    pending.push(chunk);
    size += chunk.length;
    if (size < needed) return;
    const bytes = pending.length > 1 ? Buffer.concat(pending) : Buffer.from(chunk.buffer, chunk.byteOffset, size);
    // A view costs less as a plain array than as a Buffer.
    const { buffer, byteOffset } = bytes;
    let at = 0;
    while (size - at >= HEADER) {
      needed = HEADER + bytes.readUInt32BE(at);
      if (size - at < needed) break;
      onMessage(new Uint8Array(buffer, byteOffset + at + HEADER, needed - HEADER), bytes[at + 4] === 1);
      at += needed;
      needed = HEADER;
    }
    pending = at < size ? [bytes.subarray(at)] : [];
    size -= at;
  };
}
