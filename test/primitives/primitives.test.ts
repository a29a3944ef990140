import { getEventListeners } from 'node:events';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { abortable, equalBytes, publicSubnetOf, RecentMap, subnetOf } from '../../plugins/primitives/index.js';
import { runs } from '../support/fuzz.js';

test('a RecentMap holds the keys written last', () => {
  const property = fc.property(fc.array(fc.nat(9), { size: 'medium' }), (keys) => {
    const map = new RecentMap<number, number>(4);
    for (const key of keys) map.set(key, key);
    expect([...map.keys()].reverse()).toEqual([...new Set(keys.toReversed())].slice(0, 4));
  });
  fc.assert(property, runs(60));
});

test('bytes are equal just when Buffer says so', () => {
  const bytes = fc.uint8Array({ max: 1, maxLength: 3 });
  const property = fc.property(bytes, bytes, (a, b) => equalBytes(a, b) === Buffer.from(a).equals(b));
  fc.assert(property, runs(200));
});

test.each([
  ['203.0.113.1', '203.0.113.254', '203.0.112.1'],
  ['203.0.113.1', '::ffff:203.0.113.9', '::ffff:203.0.112.1'],
  ['2001:db8:1::1', '2001:0db8:1:ffff::2%br-1', '2001:db8:2::1'],
])('%s shares a subnet with %s, and not with %s', (ip, inside, outside) => {
  expect(subnetOf(inside)).toBe(subnetOf(ip));
  expect(subnetOf(outside)).not.toBe(subnetOf(ip));
  expect(publicSubnetOf(inside)).toBe(subnetOf(ip));
});

test('a host that is no public IP address has no public subnet', () => {
  expect(['10.0.0.1', '127.0.0.1', 'fd00::1', 'example.com'].filter(publicSubnetOf)).toEqual([]);
});

test('abortable work rejects when its signal aborts, or has already', async () => {
  const controller = new AbortController();
  const endless = new Promise(() => {});
  const waiting = abortable(endless, controller.signal);
  controller.abort('enough');
  await expect(waiting).rejects.toMatchObject({ code: 'ABORTED', cause: 'enough' });
  await expect(abortable(endless, controller.signal)).rejects.toMatchObject({ code: 'ABORTED' });
});

test('abortable work that has ended leaves no listener on its signal', async () => {
  const { signal } = new AbortController();
  expect(await abortable(Promise.resolve(1), signal)).toBe(1);
  await expect.poll(() => getEventListeners(signal, 'abort')).toEqual([]);
});
