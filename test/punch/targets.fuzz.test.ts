import fc from 'fast-check';
import { parseAddress, scopeOf } from 'peerbus';
import { expect, test } from 'vitest';
import { plainTargets, punchTargets } from '../../plugins/punch/targets.js';
import { addressThrough, routeOf } from '../../plugins/relay/address.js';
import { runs } from '../support/fuzz.js';

const RUNS = runs(100);
const SEEN = '192.0.2.1';
const hosts = fc.oneof(fc.constantFrom(SEEN, '10.0.0.1', '127.0.0.1', 'example.org', '[::1]', '[fd00::1]'), fc.ipV4());
const id = fc.uint8Array({ minLength: 32, maxLength: 32 }).map((bytes) => Buffer.from(bytes).toString('hex'));
const parts = fc.tuple(
  fc.constantFrom('tcp', 'utp', 'ws', 'relay'),
  hosts,
  fc.nat(65_535),
  fc.constantFrom('', '/a?b'),
);

test('whatever a peer claims, few addresses are dialed, and only at its own IP or next door', () => {
  const claim = fc.oneof(
    fc.string(),
    parts.map(([scheme, host, port, path]) => `${scheme}://${host}:${port}${path}`),
  );
  const property = fc.property(fc.array(claim, { size: 'medium' }), fc.boolean(), (claims, local) => {
    const targets = plainTargets(claims, SEEN, local).map(parseAddress);
    expect(targets.length).toBeLessThanOrEqual(4);
    for (const { scheme, host, path } of targets) {
      expect(scheme !== 'relay' && (host === SEEN || (local && scopeOf(host) === 'private' && path === ''))).toBe(true);
    }
  });
  fc.assert(property, RUNS);
  expect(plainTargets([`tcp://${SEEN}:1`, 'tcp://10.0.0.1:2'], SEEN, true)).toEqual([
    'tcp://10.0.0.1:2',
    `tcp://${SEEN}:1`,
  ]);
  expect(punchTargets([53, 70_000, 4001, 4001, 4002, 4003])).toEqual([4001, 4002]);
});

test("an address through a relay gives back the relay's own, and no relay is behind another", () => {
  const property = fc.property(parts, id, id, ([scheme, host, port, path], relay, target) => {
    const own = `${scheme}://${relay}@${host}:${port}${path}`;
    const route = routeOf(parseAddress(addressThrough(own, target)));
    expect(route).toEqual(scheme === 'relay' ? undefined : { target, relay: parseAddress(own) });
  });
  fc.assert(property, RUNS);
});
