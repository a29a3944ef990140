// Only the format is tested here. Whatever opens a multicast socket is in test/system, inside network namespaces.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeAnnouncements, encodeAnnouncement } from '../../plugins/mdns/records.js';
import { runs } from '../support/fuzz.js';

const ID = 'ab'.repeat(32);
const HOST = '10.0.0.1';
const GOOD = ['txtvers=1', `id=${ID}`, 'net=tag', `addr=tcp://${HOST}:4001`];

const record = (strings: string[]) => ({
  type: 'TXT' as const,
  name: 'x._peerbus._udp.local',
  ttl: 4500,
  data: strings.map((text) => Buffer.from(text)),
});
const decode = (...records: string[][]) =>
  decodeAnnouncements({ answers: records.map(record), additionals: [] }, 'tag', HOST);

test('a node announces only its addresses on the interface that it speaks from', () => {
  const here = [`tcp://${ID}@${HOST}:4001`, `ws://${ID}@${HOST}:80/bus`];
  const addresses = [`tcp://${ID}@127.0.0.1:4001`, `ws://${ID}@${HOST}:80/${'x'.repeat(300)}`, ...here];
  const packet = { additionals: [], ...encodeAnnouncement({ id: ID, addresses, ttl: 120 }, 'tag', HOST) };
  expect(decodeAnnouncements(packet, 'tag', HOST)).toEqual([{ id: ID, addresses: here, ttl: 120 }]);
  expect(encodeAnnouncement({ id: ID, addresses, ttl: 120 }, 'tag', '10.0.1.1')).toBeUndefined();
});

test.each([
  [0, 'txtvers=2'],
  [1, 'id=abc'],
  [2, 'net=other'],
  [3, 'addr=tcp://10.0.0.2:22'],
  [3, `addr=tcp://${'cd'.repeat(32)}@${HOST}:4001`],
  [3, 'addr=::'],
])('an announcement is passed over if its string %i is %s', (index, text) => {
  expect(decode(GOOD)).toHaveLength(1);
  expect(decode(GOOD.with(index, text))).toEqual([]);
});

test("whatever a packet holds, it yields a few addresses on its sender's host, for a bounded time", () => {
  const address = fc.tuple(fc.constantFrom(HOST, '127.0.0.1'), fc.nat(70_000)).map((at) => `addr=${at.join(':')}`);
  const extras = fc.array(fc.oneof(fc.string({ unit: 'binary' }), address), { maxLength: 30, size: 'max' });
  const property = fc.property(fc.array(extras, { maxLength: 12, size: 'max' }), (records) => {
    const found = decode(...records.map((strings) => [...GOOD, ...strings]));
    expect(found).toHaveLength(Math.min(8, records.length));
    for (const { addresses, ttl } of found) {
      expect(ttl).toBe(120);
      expect(addresses.length).toBeLessThanOrEqual(4);
      expect(addresses.filter((each) => !each.startsWith(`tcp://${ID}@${HOST}:`))).toEqual([]);
    }
  });
  fc.assert(property, runs(60));
});
