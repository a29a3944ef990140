import { EventEmitter } from 'node:events';
import openMdns from 'multicast-dns';
import { systemServices } from 'peerbus';
import { expect, onTestFinished, test, vi } from 'vitest';
import { decodeAnnouncements, encodeAnnouncement } from '../../plugins/mdns/records.js';
import { Segment } from '../../plugins/mdns/segment.js';

/** It never binds, so nothing is sent. */
const udp = Object.assign(new EventEmitter(), { bind() {}, close: (done) => done() });
vi.mock('node:dgram', () => ({ createSocket: () => udp }));

const ID = 'ab'.repeat(32);
const SENDER = '192.0.2.9';
const announcement = () => encodeAnnouncement({ id: ID, addresses: [`tcp://${SENDER}:4001`], ttl: 120 }, 'net', SENDER);

/** What the library would send. */
const bytesOf = (packet) =>
  new Promise<Buffer>((send) => openMdns({ socket: { on() {}, send }, bind: false }).respond(packet));

test.each([
  ['an announcement is decoded', SENDER, 9000, 0, 1],
  ['one from another subnet is not', '198.51.100.9', 9000, 0, 0],
  ['nor one over 9,000 bytes', SENDER, 9001, 0, 0],
  ['nor one with an opcode', SENDER, 9000, 5 << 11, 0],
  ['nor one with a response code', SENDER, 9000, 3, 0],
])('%s', async (_, address, size, flags, count) => {
  const [decoded, heard] = [vi.fn(), vi.fn()];
  const local = { name: 'eth0', host: '192.0.2.1', cidr: '192.0.2.1/24' };
  const segment = new Segment(local, { ...systemServices(), heard, announcement: () => undefined, failed() {} });
  onTestFinished(async () => {
    await segment.close();
    udp.removeAllListeners();
  });
  segment.socket.on('packet', decoded);
  udp.emit('message', Buffer.concat([await bytesOf({ ...announcement(), flags })], size), { address, port: 5353 });
  expect([decoded.mock.calls.length, heard.mock.calls.length]).toEqual([count, count]);
});

test('the keys of a TXT record may be in either case', () => {
  const [record] = announcement().additionals;
  const data = record.data.map((text) => text.replace(/^\w+/, (key) => key.toUpperCase()));
  expect(decodeAnnouncements({ answers: [{ ...record, data }], additionals: [] }, 'net', SENDER)).toMatchObject([
    { id: ID },
  ]);
});

test('a node that nobody asks announces itself twice, a second apart, and then no more', async () => {
  const timers = [];
  const sentAt = [];
  let now = 0;
  const clock = { now: () => now, after: (delay, run) => timers.push({ at: now + delay, run }) && { cancel() {} } };
  const local = { name: 'eth0', host: SENDER, cidr: `${SENDER}/24` };
  const segment = new Segment(local, { ...systemServices(), clock, announcement, heard() {}, failed() {} });
  onTestFinished(async () => {
    await segment.close();
    udp.removeAllListeners();
  });
  segment.socket.respond = () => sentAt.push(now);
  segment.socket.emit('ready');
  while (timers.length > 0 && now < 10_000) {
    const { at, run } = timers.shift();
    now = at;
    run();
  }
  expect(sentAt).toHaveLength(2);
  expect(sentAt[1] - sentAt[0]).toBeGreaterThanOrEqual(1000);
});
