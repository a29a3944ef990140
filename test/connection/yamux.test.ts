import { multiaddrConnectionPair } from '@libp2p/utils';
import { yamux } from '@libp2p/yamux';
import fc from 'fast-check';
import { Pipe } from 'peerbus';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Client, Server } from 'yamux-js';
import { UserStream } from '../../src/connection/user-stream.js';
import { encodeHeader, RST, SYN, WINDOW_UPDATE } from '../../src/connection/yamux/frame.js';
import { YamuxSession } from '../../src/connection/yamux/session.js';
import { YamuxStream } from '../../src/connection/yamux/stream.js';
import { systemClock as clock } from '../../src/platform/system-clock.js';
import { runs } from '../support/fuzz.js';
import { fromHex, toHex } from '../support/vectors.js';
import { latch } from '../support/world.js';

/** Four windows' worth, so that credit must flow. */
const DATA = Buffer.alloc(1 << 20, 'some pattern');

/** Our session, which echoes every stream that the other end opens, and hands `send` whole frames. */
function ours(role: 'client' | 'server', send: (frame: Buffer) => void) {
  const pipe = new (class extends Pipe {
    remote = 'memory://test';
    feed = (chunk: Uint8Array) => this.received(chunk);
    write(chunks: readonly Uint8Array[]) {
      for (let bytes = Buffer.concat(chunks); bytes.length > 0; ) {
        const frame = bytes.subarray(0, 12 + (bytes[1] === 0 ? bytes.readUInt32BE(8) : 0));
        setImmediate(send, frame);
        bytes = bytes.subarray(frame.length);
      }
      return true;
    }
    end() {}
    destroy() {}
    throttle() {}
  })();
  const events: string[] = [];
  const budget = { open: true, widen: () => true, narrow() {}, update() {} };
  const context = { clock, host: { budget, sent() {} }, closing: undefined };
  const session = new YamuxSession(pipe, role, {
    ...context,
    accept(stream) {
      const { readable, writable } = new UserStream(stream, context);
      readable.pipeTo(writable).catch(({ code }) => events.push(code));
    },
    failed: (error) => events.push(`${error.code}: ${error.message}`),
    wentAway: () => events.push('went away'),
    closed() {},
  });
  session.start();
  const open = () => new UserStream(session.open(), context);
  /** Sends DATA on a new stream, and resolves to as many bytes from it. */
  const exchange = async () => {
    const { readable, writable } = open();
    const writer = writable.getWriter();
    writer.write(DATA).catch(() => {});
    const echo = collector();
    readable.pipeTo(new WritableStream({ write: echo.add })).catch(() => {});
    return echo.whole;
  };
  return { session, feed: pipe.feed, events, exchange, open };
}

function collector() {
  const chunks: Uint8Array[] = [];
  const { open, opened } = latch<boolean>();
  let size = 0;
  const add = (chunk: Uint8Array) => {
    chunks.push(chunk);
    size += chunk.length;
    if (size >= DATA.length) open(DATA.equals(Buffer.concat(chunks)));
  };
  return { add, whole: opened };
}

describe.each(['client', 'server'] as const)('as the %s', (role) => {
  test('exchanges data with yamux-js', async () => {
    const config = { enableKeepAlive: false };
    const echo = (stream) => stream.pipe(stream);
    const theirs = role === 'client' ? new Server(echo, config) : new Client(config);
    const us = ours(role, (frame) => theirs.write(frame));
    theirs.on('data', us.feed);
    // Its client takes no streams, so only its server is asked to echo.
    if (role === 'client') expect(await us.exchange()).toBe(true);
    const back = collector();
    theirs.open().on('data', back.add).write(DATA);
    expect(await back.whole).toBe(true);
    await new Promise<void>((resolve) => us.session.ping(resolve));
    expect(us.events).toEqual([]);
  });

  test('exchanges data with @libp2p/yamux, and half-closes', async () => {
    const [outbound, inbound] = multiaddrConnectionPair({ delay: 0 });
    const [near, far] = role === 'client' ? [outbound, inbound] : [inbound, outbound];
    const theirs = yamux({ enableKeepAlive: false })().createStreamMuxer(far);
    theirs.addEventListener('stream', ({ detail }) =>
      detail.addEventListener('message', ({ data }) => detail.send(data)),
    );
    const us = ours(role, (frame) => near.send(frame));
    near.addEventListener('message', ({ data }) => us.feed(data.subarray()));
    expect(await us.exchange()).toBe(true);

    const stream = await theirs.createStream();
    const back = collector();
    stream.addEventListener('message', ({ data }) => back.add(data.subarray()));
    const ended = new Promise((resolve) => stream.addEventListener('remoteCloseWrite', resolve));
    stream.send(DATA);
    expect(await back.whole).toBe(true);
    await Promise.all([stream.close(), ended]);
    expect(us.events).toEqual([]);
  });

  test('resets a stream, and goes away', async () => {
    const us = ours(role, (frame) => them.feed(frame));
    const them = ours(role === 'client' ? 'server' : 'client', us.feed);
    const stream = us.open();
    await new Promise<void>((resolve) => us.session.ping(resolve));
    await stream.readable.cancel();
    await expect.poll(() => them.events).toEqual(['STREAM_RESET']);
    us.session.goAway();
    await expect.poll(() => them.session.mayOpen).toBe(false);
    expect([us.session.streams.size, them.session.streams.size]).toEqual([0, 0]);
  });
});

test('the first frame is the one in the specification', async () => {
  const first = latch<Buffer>();
  ours('client', first.open).open();
  expect(toHex(await first.opened)).toBe('000100010000000100000000');
});

test.each([
  ['010100010000000100000000', /version/],
  ['000400000000000000000000', /type/],
  ['000100010000000200000000', /may not open/],
  ['000100010000000100000000'.repeat(2), /in use/],
  ['000000010000000100040001', /overran/],
  ['000100050000000100000000000000000000000100000001', /followed a FIN/],
  ['000300000000000000000001', /went away/],
])('the frames %s are a protocol error', (hex, reason) => {
  const { feed, events } = ours('server', () => {});
  feed(fromHex(hex));
  expect(events).toEqual([expect.stringMatching(reason)]);
});

test('streams that the peer opens and resets leave nothing waiting to be sent', async () => {
  const { feed, session } = ours('server', () => {});
  const served = vi.spyOn(YamuxStream.prototype, 'takeSignals');
  onTestFinished(() => served.mockRestore());
  for (let id = 1; id < 200; id += 2) feed(encodeHeader(WINDOW_UPDATE, SYN | RST, id, 0));
  await new Promise<void>((resolve) => clock.nextTurn(resolve));
  expect([session.streams.size, served.mock.calls.length]).toEqual([0, 0]);
});

test('random frames give a protocol error at worst', () => {
  const frame = fc.tuple(fc.nat(3), fc.nat(15), fc.nat(5), fc.nat(3));
  const property = fc.property(fc.array(frame, { maxLength: 30, size: 'max' }), (frames) => {
    const { feed, events } = ours('server', () => {});
    for (const [type, flags, id, length] of frames) {
      feed(Buffer.concat([encodeHeader(type, flags, id, length), new Uint8Array(type === 0 ? length : 0)]));
    }
    return events.every((event) => /^(PROTOCOL_ERROR|went away)/.test(event));
  });
  fc.assert(property, runs(300));
});
