import fc from 'fast-check';
import { formatAddress, parseAddress } from 'peerbus';
import { expect, test } from 'vitest';
import { mayDial, sourceOf } from '../../src/identity/ip.js';

const ID = 'ab'.repeat(32);

test.each([
  [` TCP://${ID.toUpperCase()}@Node.Example:80 `, `tcp://${ID}@node.example:80`],
  ['127.0.0.1:4001', 'tcp://127.0.0.1:4001'],
  [`0x${ID}@[0:0::1]:1`, `tcp://${ID}@[::1]:1`],
  ['/ip4/127.0.0.1/tcp/5', 'tcp://127.0.0.1:5'],
  [`/IP6/::1/tcp/5/p2p/${ID}`, `tcp://${ID}@[::1]:5`],
  ['/dns4/localhost/tcp/5', 'tcp://localhost:5'],
  ['ws://localhost/Path?x=1', 'ws://localhost/Path?x=1'],
])('%s reads as %s', (text, canonical) => expect(formatAddress(parseAddress(text))).toBe(canonical));

test.each([
  ['localhost', /no port/],
  ['::1:80', /brackets/],
  ['a:65536', /0 to 65535/],
  ['abc@a:1', /64 hex/],
  ['0x7f.1:80', /host/],
  ['256.0.0.1:80', /host/],
  ['\u001b[2J:1', /\\u\{1b\}/],
])('%j is refused with the reason', (text, reason) => expect(() => parseAddress(text)).toThrow(reason));

test('any text is either refused or has a stable canonical form', () => {
  const part = fc.constantFrom(
    'tcp://',
    'ws://',
    ID,
    '@',
    '[',
    ']',
    '::1',
    ':',
    '80',
    'a',
    '.',
    '/',
    '?',
    ' ',
    '1.2.3.4',
    '%',
  );
  const property = fc.property(fc.array(part, { maxLength: 7 }), (parts) => {
    let address: ReturnType<typeof parseAddress>;
    try {
      address = parseAddress(parts.join(''));
    } catch (error) {
      expect(error.code).toBe('BAD_ADDRESS');
      return;
    }
    expect(parseAddress(formatAddress(address))).toEqual(address);
  });
  fc.assert(property, { seed: 1, numRuns: 3000 });
});

test('an IPv6 /64 is one source, and loopback is none', () => {
  expect(sourceOf('[2001:db8::1]:1')).toBe(sourceOf('[2001:db8::ffff]:2'));
  expect(sourceOf('[2001:db8::1]:1')).not.toBe(sourceOf('[2001:db8:0:1::1]:1'));
  expect(sourceOf('[::ffff:192.0.2.1]:1')).toBe('192.0.2.1');
  expect(['127.0.0.9:1', '[::1]:1', 'memory://a'].map(sourceOf)).toEqual([undefined, undefined, undefined]);
});

test("a peer's claim is dialed only if it is no more private than the peer", () => {
  const allowed = (from: string) =>
    ['127.0.0.1', 'localhost', '10.0.0.1', '100.0.0.1', '169.254.0.1', '224.0.0.1'].filter((host) =>
      mayDial(`${host}:1`, `${from}:1`),
    );
  expect(allowed('100.0.0.2')).toEqual(['100.0.0.1']);
  expect(allowed('192.168.0.2')).toEqual(['10.0.0.1', '100.0.0.1']);
  expect(allowed('127.0.0.1')).toEqual(['127.0.0.1', 'localhost', '10.0.0.1', '100.0.0.1']);
});
