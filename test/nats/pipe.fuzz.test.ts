import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DATA, decodeFrame, encodeFrame, OVERHEAD, PROBE, RESET } from '../../plugins/nats/frame.js';
import { MIN_WINDOW, NatsPipe } from '../../plugins/nats/nats-pipe.js';
import { runs } from '../support/fuzz.js';

const RUNS = runs(60);
const SOURCE = Buffer.alloc(4 * MIN_WINDOW).map((_, index) => index + (index >> 8) + (index >> 16));

/** Two pipes on a wire that gives each frame the next of `fates`, and delivers all once those have run out. */
function wire(fates: string[] = []) {
  let now = 0;
  let events = [];
  const after = (delay, run) => {
    const event = { at: now + delay, run };
    events.push(event);
    return { cancel: () => (events = events.filter((each) => each !== event)) };
  };
  const ends = [0, 1].map((side) => {
    const end = { chunks: [], bytesSent: 0, released: false, closed: undefined, pipe: undefined };
    const send = (frame) => {
      const bytes = encodeFrame(frame);
      end.bytesSent += frame.data?.length ?? 0;
      const deliver = () => {
        const far = ends[1 - side];
        if (!far.released) far.pipe.take(decodeFrame(bytes));
        else if (frame.kind === PROBE) end.pipe.take(decodeFrame(encodeFrame({ kind: RESET })));
      };
      const delays = { lose: [], pass: [1], delay: [450], repeat: [1, 30] }[fates.shift() ?? 'pass'];
      for (const delay of delays) after(delay, deliver);
    };
    const carrier = { send, maxData: () => 40_000, release: () => (end.released = true) };
    end.pipe = new NatsPipe(
      'nats://far',
      carrier,
      { clock: { after }, window: MIN_WINDOW, patience: 60_000 },
      MIN_WINDOW,
    );
    end.pipe.attach({
      data: (chunk) => end.chunks.push(chunk),
      drain() {},
      close: (error) => (end.closed = error ?? 'clean'),
    });
    return end;
  });
  /** Resolves to whether all has come to rest. */
  const run = async (duration = 600_000) => {
    const until = now + duration;
    while (events.sort((a, b) => a.at - b.at)[0]?.at <= until) {
      const event = events.shift();
      now = event.at;
      event.run();
    }
    await null;
    return events.length === 0;
  };
  return { ends, run };
}

const hasAll = (end, length) => Buffer.concat(end.chunks).equals(SOURCE.subarray(0, length));

test('whatever is lost, delayed or repeated, all arrives in order, and both ends close cleanly', async () => {
  const fates = fc.array(fc.constantFrom('lose', 'lose', 'pass', 'pass', 'delay', 'repeat'), {
    maxLength: 150,
    size: 'max',
  });
  const sizes = fc.array(fc.integer({ min: 0, max: MIN_WINDOW }), { maxLength: 4 });
  const property = fc.asyncProperty(fates, fates, sizes, fc.boolean(), async (early, late, sizes, bothEnd) => {
    const script = [...early];
    const { ends, run } = wire(script);
    let total = 0;
    for (const size of sizes) {
      for (const { pipe } of ends) pipe.write([SOURCE.subarray(total, total + size)]);
      total += size;
    }
    expect(await run()).toBe(true);
    expect(ends.map((end) => hasAll(end, total))).toEqual([true, true]);

    script.splice(0, script.length, ...late);
    ends[0].pipe.write([SOURCE.subarray(total)]);
    ends[0].pipe.end();
    if (bothEnd) ends[1].pipe.end();
    expect(await run()).toBe(true);
    if (!bothEnd) expect(hasAll(ends[1], SOURCE.length)).toBe(true);
    expect(ends.map(({ closed }) => closed)).toEqual(['clean', 'clean']);
  });
  await fc.assert(property, RUNS);
});

test('a reader that pauses holds the sender to a window for any time, and a lost grant is asked for again', async () => {
  const fates = [];
  const { ends, run } = wire(fates);
  ends[1].pipe.pause();
  expect(ends[0].pipe.write([SOURCE])).toBe(false);
  await run(120_000);
  expect(ends[0].bytesSent).toBe(MIN_WINDOW);
  fates.push('lose');
  ends[1].pipe.resume();
  await run();
  expect(hasAll(ends[1], SOURCE.length)).toBe(true);
  expect(ends[0].bytesSent).toBe(SOURCE.length);
});

test('a flood of gap reports has the window sent again only once in a tick', () => {
  const [end] = wire().ends;
  end.pipe.write([SOURCE.subarray(0, 1000)]);
  for (let gap = 1; gap < 100; gap++) end.pipe.take(decodeFrame(encodeFrame({ gap })));
  expect(end.bytesSent).toBe(2000);
});

test('a peer that acknowledges nothing has only so many frames held for it, and the rest follows later', () => {
  const writes = 9000;
  const { ends } = wire();
  for (let index = 0; index < writes; index++) ends[0].pipe.write([SOURCE.subarray(index, index + 1)]);
  expect(ends[0].bytesSent).toBe(8192);
  ends[0].pipe.take(decodeFrame(encodeFrame({ received: 8192 })));
  expect(ends[0].bytesSent).toBe(writes);
});

test.each([
  ['data past the window', { kind: DATA, data: new Uint8Array(MIN_WINDOW + 1) }],
  ['an acknowledgement of what was not sent', { kind: DATA, received: 1 }],
])('%s ends the pipe', async (_, frame) => {
  const { ends, run } = wire();
  ends[0].pipe.take(decodeFrame(encodeFrame(frame)));
  await run();
  expect(ends.map(({ closed }) => closed.code)).toEqual(['PROTOCOL_ERROR', 'PEER_CLOSED']);
});

test('no bytes and no frame make a pipe throw, or hand on bytes that were not sent', async () => {
  const position = fc.oneof(fc.nat(3), fc.maxSafeNat());
  const small = fc.nat(7);
  const fields = { kind: small, offset: position, received: position, limit: position, round: small, gap: small };
  const frames = fc.record({ ...fields, data: fc.uint8Array() }, { requiredKeys: [] }).map(encodeFrame);
  const property = fc.asyncProperty(fc.array(fc.oneof(fc.uint8Array(), frames)), async (messages) => {
    const { ends, run } = wire();
    ends[0].pipe.write([SOURCE.subarray(0, 3)]);
    for (const frame of messages.map(decodeFrame)) if (frame) ends[0].pipe.take(frame);
    await run(2000);
    expect(hasAll(ends[1], 3)).toBe(true);
  });
  await fc.assert(property, RUNS);
});

test('a frame names no subject but an end, and adds no more than is allowed for', () => {
  const from = '0123456789abcdef.0123456789abcdef';
  for (const bad of ['>', `${from}\r\nPUB x 0`, `${from}\n`])
    expect(decodeFrame(encodeFrame({ from: bad }))).toBeUndefined();
  const [most, data] = [Number.MAX_SAFE_INTEGER, new Uint8Array(2 ** 18)];
  const frame = { kind: PROBE, from, data, offset: most, received: most, limit: most, round: 2 ** 31, gap: 2 ** 31 };
  expect(encodeFrame(frame).length - data.length).toBeLessThanOrEqual(OVERHEAD);
  expect(decodeFrame(encodeFrame(frame))).toMatchObject({ from, offset: most, received: most, limit: most });
});
