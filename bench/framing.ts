/** Messages over a stack that carries only bytes: four bytes of length, one that asks for an echo, and the body. */
export function frame(payload: Uint8Array, echo: boolean, copies = 1): Buffer {
  const size = 5 + payload.length;
  const batch = Buffer.allocUnsafe(size * copies);
  for (let at = 0; at < batch.length; at += size) {
    batch.writeUInt32BE(payload.length, at);
    batch[at + 4] = Number(echo);
    batch.set(payload, at + 5);
  }
  return batch;
}

/** Returns a function to feed with chunks. It parses in place, and joins a message that spans chunks once. */
export function deframer(onMessage: (payload: Buffer, echo: boolean) => void): (chunk: Uint8Array) => void {
  let pending: Uint8Array[] = [];
  let size = 0;
  let needed = 5;
  return (chunk) => {
    pending.push(chunk);
    size += chunk.length;
    if (size < needed) return;
    const bytes = pending.length > 1 ? Buffer.concat(pending) : Buffer.from(chunk.buffer, chunk.byteOffset, size);
    let at = 0;
    for (;;) {
      needed = size - at < 5 ? 5 : 5 + bytes.readUInt32BE(at);
      if (size - at < needed) break;
      onMessage(bytes.subarray(at + 5, at + needed), bytes[at + 4] === 1);
      at += needed;
    }
    pending = at < size ? [bytes.subarray(at)] : [];
    size -= at;
  };
}
