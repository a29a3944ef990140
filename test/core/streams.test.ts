import { type ByteStream, bytes, stream, text } from 'peerbus';
import { expect } from 'vitest';
import { behaviour, errorsOf, latch, pair, range } from '../support/world.js';

const File = stream('file', text());

async function readAll(readable: ReadableStream<Uint8Array>): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  for await (const chunk of readable) chunks.push(chunk);
  return Buffer.concat(chunks);
}

async function writeAll(writable: WritableStream<Uint8Array>, bytes: Uint8Array): Promise<void> {
  const writer = writable.getWriter();
  for (let at = 0; at < bytes.length; at += 100_000) await writer.write(bytes.subarray(at, at + 100_000));
  await writer.close();
}

behaviour('a stream echoes megabytes, and half-closes', async (world) => {
  const { b, toB } = await pair(world);
  b.on(File, async ({ value, readable, writable }) => {
    await writeAll(writable, Buffer.concat([Buffer.from(value), await readAll(readable)]));
  });
  const data = Buffer.alloc(5_000_000, 'a pattern');
  const { readable, writable } = await toB.open(File, 'name:');
  await writeAll(writable, data);
  expect((await readAll(readable)).equals(Buffer.concat([Buffer.from('name:'), data]))).toBe(true);
});

behaviour('a reader that does not read stops its writer, and no other stream', async (world) => {
  const { b, toB } = await pair(world);
  b.on(File, ({ value, readable, writable }) => value === 'echo' && readable.pipeTo(writable));
  const writer = (await toB.open(File, 'stuck')).writable.getWriter();
  let written = 0;
  const writing = (async () => {
    for (; written < 1000; written++) await writer.write(new Uint8Array(64 << 10));
  })();
  const echo = await toB.open(File, 'echo');
  const [, echoed] = await Promise.all([writeAll(echo.writable, new Uint8Array(3e6)), readAll(echo.readable)]);
  expect(echoed).toHaveLength(3e6);
  expect(written).toBeLessThan(16);
  await writer.abort().catch(() => {});
  await expect(writing).rejects.toBeDefined();
});

behaviour('waiting readers and writers fail with PEER_CLOSED when the link dies', async (world) => {
  const { b, toA, toB } = await pair(world);
  b.on(File, () => {});
  const { readable, writable } = await toB.open(File, '');
  const results = Promise.allSettled([readAll(readable), writeAll(writable, new Uint8Array(5e6))]);
  toA.abort();
  expect(await results).toMatchObject([{ reason: { code: 'PEER_CLOSED' } }, { reason: { code: 'PEER_CLOSED' } }]);
});

behaviour('a finished upload can be read after its sender has closed', async (world) => {
  const { a, b, toB } = await pair(world);
  const incoming = latch<ByteStream>();
  b.on(File, incoming.open);
  const { readable, writable } = await toB.open(File, '');
  await writeAll(writable, new Uint8Array(200_000));
  await readable.cancel();
  await a.close();
  expect(await readAll((await incoming.opened).readable)).toHaveLength(200_000);
});

behaviour('no handler, a failing handler and an abort each end the stream with a code', async (world) => {
  const { b, toB } = await pair(world);
  const errors = errorsOf(b);
  await expect(toB.open(File, '')).rejects.toMatchObject({ code: 'NO_HANDLER' });
  const reset = latch<unknown>();
  b.on(File, async ({ value, readable }) => {
    if (value === 'fail') throw new Error('no such file');
    await readAll(readable).catch(reset.open);
  });
  const failing = toB.open(File, 'fail').then(({ readable }) => readAll(readable));
  await expect(failing).rejects.toMatchObject({ code: 'STREAM_RESET' });
  expect(errors).toMatchObject([{ code: 'HANDLER_FAILED' }]);

  const controller = new AbortController();
  const { readable } = await toB.open(File, 'wait', { signal: controller.signal });
  controller.abort();
  await expect(readAll(readable)).rejects.toMatchObject({ code: 'ABORTED' });
  expect(await reset.opened).toMatchObject({ code: 'STREAM_RESET' });
});

behaviour('maxStreams bounds live streams, but not those whose unused half was left open', async (world) => {
  const { b, toB } = await pair(world, {}, { limits: { maxStreams: 3 } });
  errorsOf(b);
  let uploaded = 0;
  b.on(File, async ({ value, readable, writable }) => {
    if (value === 'download') await writeAll(writable, new Uint8Array(10));
    else uploaded += (await readAll(readable)).length;
  });
  for (const n of range(10)) {
    await writeAll((await toB.open(File, 'upload')).writable, new Uint8Array(10));
    await world.until(() => uploaded === 10 * (n + 1));
    expect(await readAll((await toB.open(File, 'download')).readable)).toHaveLength(10);
  }
  await toB.ping();
  for (const _ of range(3)) await toB.open(File, 'upload');
  await expect(toB.open(File, 'upload')).rejects.toMatchObject({ code: 'TOO_MANY_STREAMS' });
});

behaviour('two hundred streams run at once', async (world) => {
  const { b, toB } = await pair(world);
  b.on(File, ({ readable, writable }) => readable.pipeTo(writable));
  const streams = await Promise.all(range(200).map(() => toB.open(File, '')));
  await Promise.all(streams.map(({ writable }, n) => writeAll(writable, Uint8Array.of(n))));
  expect(await Promise.all(streams.map(async ({ readable }) => (await readAll(readable))[0]))).toEqual(range(200));
});

behaviour('a stream that was reset keeps its place until its handler has returned or thrown', async (world) => {
  const { b, toB } = await pair(world, {}, { limits: { maxStreams: 2 } });
  const errors = errorsOf(b);
  const gate = latch();
  b.on(File, async ({ value }) => {
    await gate.opened;
    if (value === 'throw') throw new Error('too late');
  });
  for (const value of ['return', 'throw']) await (await toB.open(File, value)).readable.cancel();
  await toB.ping();
  await expect(toB.open(File, '')).rejects.toMatchObject({ code: 'TOO_MANY_STREAMS' });
  gate.open();
  await world.until(() => errors.some(({ code }) => code === 'HANDLER_FAILED'));
  expect(await Promise.all([toB.open(File, ''), toB.open(File, '')])).toHaveLength(2);
});

behaviour('the opening values of running handlers count against receiveBuffer', async (world) => {
  const Heavy = stream('heavy', bytes());
  const { b, toB } = await pair(world, {}, { limits: { receiveBuffer: 1 << 20 } });
  const gate = latch();
  let started = 0;
  b.on(Heavy, () => ++started && gate.opened);
  const openings = range(20).map(() => toB.open(Heavy, new Uint8Array(256 << 10)));
  await openings[3];
  for (const _ of range(20)) await toB.ping();
  expect(started).toBe(4);
  gate.open();
  expect(await Promise.all(openings)).toHaveLength(20);
});
