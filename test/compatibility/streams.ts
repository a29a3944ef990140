export async function readAll(readable: ReadableStream<Uint8Array>): Promise<Buffer> {
  const chunks = [];
  for await (const chunk of readable) chunks.push(chunk);
  return Buffer.concat(chunks);
}

/** Writes the chunks, and closes. */
export async function writeAll(writable: WritableStream<Uint8Array>, ...chunks: Uint8Array[]): Promise<void> {
  const writer = writable.getWriter();
  for (const chunk of chunks) await writer.write(chunk);
  await writer.close();
}
