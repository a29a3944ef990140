import type { ServiceEvent } from '../api.js';

/** Reads the body of `GET /events`, a batch for each chunk. `EventSource` will not do, since it cannot send a token. */
export async function* readEvents(body: ReadableStream<Uint8Array>): AsyncGenerator<ServiceEvent[]> {
  const reader = body.getReader();
  const decoder = new TextDecoder();
  let rest = '';
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (rest + decoder.decode(chunk.value, { stream: true })).split('\n');
    rest = lines.pop() ?? '';
    yield lines.filter((line) => line.startsWith('data: ')).map((line) => JSON.parse(line.slice('data: '.length)));
  }
}
