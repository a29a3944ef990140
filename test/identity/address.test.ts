import fc from 'fast-check';
import { formatAddress, parseAddress } from 'peerbus';
import { expect, test } from 'vitest';
import { parseId } from '../../src/identity/address.js';
import { runs } from '../support/fuzz.js';

const ID = 'ab'.repeat(32);
const SEEDED = runs(1000);

test.each([
  [` TCP://${ID.toUpperCase()}@Node.Example:80\n`, `tcp://${ID}@node.example:80`],
  ['127.0.0.1:4001', 'tcp://127.0.0.1:4001'],
  [`0x${ID}@[0:0::1]:1`, `tcp://${ID}@[::1]:1`],
  ['[::FFFF:10.0.0.1]:1', 'tcp://10.0.0.1:1'],
  ['[FE80::1%br-Lan]:1', 'tcp://[fe80::1%br-Lan]:1'],
  ['/ip4/127.0.0.1/tcp/5', 'tcp://127.0.0.1:5'],
  [`/IP6/::1/TCP/5/p2p/${ID}`, `tcp://${ID}@[::1]:5`],
  ['/dns/a.example/tcp/5', 'tcp://a.example:5'],
  ['/dns4/a.example/tcp/5/', 'tcp://a.example:5'],
  ['/dns6/a.example/tcp/5', 'tcp://a.example:5'],
  ['WS://a.example/Path@x?Y=1', 'ws://a.example/Path@x?Y=1'],
  ['memory://0', 'memory://0'],
  ['relay://0A@hub/x', 'relay://0a@hub/x'],
])('%j reads as %s', (text, canonical) => expect(formatAddress(parseAddress(text))).toBe(canonical));

test('an enode has its long id, bare IPv6 host and query in parts', () => {
  const parts = { scheme: 'enode', id: ID + ID, host: '::1', port: 30_303, path: '?discport=30301' };
  expect(parseAddress(`enode://${ID}${ID}@[::1]:30303?discport=30301`)).toStrictEqual(parts);
});

test.each([
  ['localhost', 'no port'],
  [':4001', 'no host'],
  ['::1:80', 'brackets'],
  ['a:65536', '0 to 65535'],
  ['a:1e3', '0 to 65535'],
  ['tcp://alice@a:1', 'no id'],
  ['0x7f.1:80', 'neither a name nor an IP'],
  ['010.0.0.1:80', 'neither a name nor an IP'],
  ['[1.2.3.4]:80', 'neither a name nor an IP'],
  ['ws://a/b c', 'percent-encoded'],
  ['/ip4/127.0.0.1/udp/5', 'a multiaddr must be'],
  ['/ip4/a.example/tcp/5', 'needs an IPv4 address'],
  ['/ip4/127.0.0.1/tcp/5/p2p/12D3KooW', 'must be hex'],
  ['\u001b[2J:1', '\\u{1b}'],
  ['nats://user:secret@a:1', "'nats://…@a:1'"],
  ['nats://my@token@a:1', "'nats://…@a:1'"],
  [undefined, 'must be a string'],
])('%j is refused with the reason and a right form', (text, reason) => {
  expect(() => parseAddress(text)).toThrow(expect.objectContaining({ code: 'BAD_ADDRESS' }));
  expect(() => parseAddress(text)).toThrow(reason);
  expect(() => parseAddress(text)).toThrow('tcp://127.0.0.1:4001');
});

test('a long address is refused in a short message', () => {
  expect(() => parseAddress(`ws://a/${'a'.repeat(1e6)}`)).toThrow(/^.{0,300}more than 1024 characters/);
});

test('every address survives being written and read', () => {
  const addresses = fc.record({
    scheme: fc.constantFrom('tcp', 'ws', 'relay+tcp'),
    id: fc.option(fc.stringMatching(/^[0-9a-f]{1,128}$/), { nil: undefined }),
    host: fc.oneof(
      fc.ipV4(),
      fc.domain(),
      fc.ipV6().map((ip) => parseAddress(`[${ip}]:1`).host),
    ),
    port: fc.option(fc.nat(65_535), { nil: undefined }),
    path: fc.oneof(fc.constant(''), fc.stringMatching(/^[/?][!-~]+$/)),
  });
  const property = fc.property(addresses, (address) => {
    expect(parseAddress(formatAddress(address))).toEqual(address);
  });
  fc.assert(property, SEEDED);
});

test('any text is refused with a code, or has a stable canonical form', () => {
  const unit = fc.constantFrom('tcp://', '/ip6/', '/tcp/', `${ID}@`, '[::1]', '1.2.3.4', ':80', ...'[]:@a0./?% \n');
  let accepted = 0;
  const property = fc.property(fc.string({ unit, maxLength: 5 }), (text) => {
    let address: ReturnType<typeof parseAddress>;
    try {
      address = parseAddress(text);
    } catch (error) {
      expect(error.code).toBe('BAD_ADDRESS');
      return;
    }
    accepted++;
    expect(parseAddress(formatAddress(address))).toEqual(address);
  });
  fc.assert(property, runs(10_000));
  expect(accepted).toBeGreaterThan(30);
});

test('a bare id is 64 or more hex digits, however it is typed', () => {
  expect([ID, ` 0X${ID.toUpperCase()} `, ID + ID].map(parseId)).toEqual([ID, ID, ID + ID]);
  for (const text of ['', ID.slice(1), `${ID}g`, `${ID}@a:1`]) expect(parseId(text)).toBeUndefined();
});

test('an address in canonical form reads as it does with a space before it', () => {
  const octet = fc.oneof(fc.nat(260).map(String), fc.constantFrom('00', '010', ''));
  const host = fc.array(octet, { minLength: 4, maxLength: 4 }).map((octets) => octets.join('.'));
  const read = (text: string) => {
    try {
      return parseAddress(text);
    } catch ({ code }) {
      return code;
    }
  };
  const property = fc.property(fc.constantFrom('', `${'ab'.repeat(32)}@`), host, fc.nat(70_000), (id, ip, port) => {
    expect(read(`tcp://${id}${ip}:${port}`)).toEqual(read(` tcp://${id}${ip}:${port}`));
  });
  fc.assert(property, runs(500));
});
