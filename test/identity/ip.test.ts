import fc from 'fast-check';
import ipaddr from 'ipaddr.js';
import { expect, test } from 'vitest';
import { isWildcard, mayDial, scopeOf, sourceOf } from '../../src/identity/ip.js';
import { runs } from '../support/fuzz.js';

test.each([
  ['tcp://192.0.2.1:1', '192.0.2.1'],
  ['ws://[::ffff:192.0.2.1]/path', '192.0.2.1'],
  ['[2001:db8:0:1:a:b:c:d]:1', '2001:db8:0:1::/64'],
  ['[fe80::1%br-lan]:1', 'fe80::/64'],
  ['127.0.0.9:1', undefined],
  ['[::1]:1', undefined],
  ['a.example:1', undefined],
  ['memory://7', undefined],
  ['not an address', undefined],
])('%s counts under %s', (address, source) => expect(sourceOf(address)).toBe(source));

test('only the all-zero addresses are wildcards', () => {
  const hosts = ['0.0.0.0', '::', '0:0::0', '0', '0.0.0.1', '::1', 'localhost', ''];
  expect(hosts.filter(isWildcard)).toEqual(['0.0.0.0', '::', '0:0::0']);
});

test.each(
  Object.entries({
    loopback: ['127.0.0.1', '127.9.9.9', '::1', '::ffff:127.0.0.1', 'localhost', 'a.LOCALHOST.'],
    private: ['10.0.0.1', '172.31.0.1', '192.168.0.1', '100.64.0.1', 'fd00::1'],
    public: ['172.32.0.1', '2a00::1', '203.0.113.1', '2001:db8::1'],
    reserved: ['0.0.0.0', '::', '224.0.0.1', 'ff02::1', '255.255.255.255', '169.254.0.1', 'fe80::1', '::7f00:1'],
    name: ['a.example', 'printer', 'notlocalhost', '1.example'],
  }),
)('hosts of the scope %s', (scope, hosts) => {
  expect(hosts.filter((host) => scopeOf(host) !== scope)).toEqual([]);
});

test("no special range of the library's, at either end, is taken for an ordinary public one", () => {
  const ranges = Object.values(ipaddr.IPv4.prototype.SpecialRanges)
    .flat()
    .map(([ip, bits]) => `${ip}/${bits}`);
  const ends = ranges.flatMap((cidr) => [
    ipaddr.IPv4.networkAddressFromCIDR(cidr),
    ipaddr.IPv4.broadcastAddressFromCIDR(cidr),
  ]);
  const examples = ['192.0.2', '198.51.100', '203.0.113'].flatMap((subnet) => [`${subnet}.0`, `${subnet}.255`]);
  expect(ends.map(String).filter((host) => scopeOf(host) === 'public')).toEqual(examples);
});

test('disguises of a local address are reserved', () => {
  const hosts = ['0x7f.1', '2130706433', '0177.0.0.1', '127.1', '64:ff9b::7f00:1', '2002:7f00:1::'];
  expect(hosts.filter((host) => scopeOf(host) !== 'reserved')).toEqual([]);
});

const LOCAL = ['127.0.0.1:1', 'ws://localhost', 'a.example:1', 'ws://b.example'];
const PRIVATE = '10.0.0.1:1';
const PUBLIC = '203.0.113.1:1';
const NEVER = ['0.0.0.0:1', '224.0.0.1:1', '255.255.255.255:1', '169.254.0.1:1', '2130706433:1', '0x7f.1:1', '?'];

test.each([
  ['127.0.0.1:9', [...LOCAL, PRIVATE, PUBLIC]],
  ['192.168.0.2:9', [PRIVATE, PUBLIC]],
  ['198.51.100.1:9', [PUBLIC]],
  ['ws://b.example', ['ws://b.example', PUBLIC]],
  ['relay://hub', [PUBLIC]],
  ['memory://dialer', [PUBLIC, 'memory://name']],
  ['not an address', []],
])('a peer at %s may send this node to %j', (from, allowed) => {
  const claims = [...LOCAL, PRIVATE, PUBLIC, 'memory://name', ...NEVER];
  expect(claims.filter((claim) => mayDial(claim, from))).toEqual(allowed);
});

test('no spelling of a loopback or private address gets past a public peer', () => {
  const numbers = fc.tuple(fc.constantFrom(127, 10), fc.nat(2 ** 24 - 1));
  const property = fc.property(numbers, fc.constantFrom('tcp', 'ws', 'other'), ([first, rest], scheme) => {
    const dotted = [first, rest >> 16, (rest >> 8) & 255, rest & 255].join('.');
    const whole = first * 2 ** 24 + rest;
    for (const host of [
      dotted,
      `${dotted}.`,
      `[::ffff:${dotted}]`,
      whole,
      `0x${whole.toString(16)}`,
      `${first}.${rest}`,
    ]) {
      for (const port of ['', ':1']) expect(mayDial(`${scheme}://${host}${port}`, `${scheme}://${PUBLIC}`)).toBe(false);
    }
  });
  fc.assert(property, runs(100));
});
