import { createCipheriv } from 'node:crypto';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { CipherState } from '../../plugins/noise/cipher-state.js';
import { RecordPipe } from '../../plugins/noise/record-pipe.js';
import { BACK_ENDS, cut, flip, noble, node } from '../platform/back-ends.js';
import { runs } from '../support/fuzz.js';
import { toHex } from '../support/vectors.js';
import { readerOf, Wire } from './wire.js';

const KEY = new Uint8Array(32).fill(1);
const MAX_PLAINTEXT = 65_519;
const BROKEN = { code: 'PROTOCOL_ERROR' };

function open(cryptography = node, recordsPerKey = undefined) {
  const wire = new Wire();
  const [sending, receiving] = [0, 1].map(() => new CipherState(cryptography, KEY, recordsPerKey));
  const pipe = new RecordPipe(wire, sending, receiving);
  return { wire, pipe, sending, reader: readerOf(pipe) };
}

/** One record for each text. */
function recordsOf(...texts: string[]) {
  const { wire, pipe } = open();
  for (const text of texts) pipe.write([Buffer.from(text)]);
  return wire.writes.map((chunks) => Buffer.concat(chunks));
}

function encrypt(key: Uint8Array, counter: bigint, text: Uint8Array) {
  const nonce = Buffer.alloc(12);
  nonce.writeBigUint64BE(counter, 4);
  const cipher = createCipheriv('aes-256-gcm', key, nonce);
  return Buffer.concat([cipher.update(text), cipher.final(), cipher.getAuthTag()]);
}

test('any writes, cut anywhere, arrive whole, in the fewest records, across new keys and back ends', () => {
  const size = fc.oneof(fc.nat(20), fc.nat(70_000), fc.constantFrom(4096, 4097, MAX_PLAINTEXT, MAX_PLAINTEXT + 1));
  const writes = fc.array(fc.array(size, { maxLength: 5 }), { maxLength: 4 });
  const cuts = fc.array(fc.oneof(fc.integer({ min: 1, max: 20 }), fc.integer({ min: 1, max: 100_000 })));
  const backEnd = fc.constantFrom(node, noble);
  const property = fc.property(writes, cuts, backEnd, (lists, sizes, cryptography) => {
    const [from, to] = [open(node, 3), open(cryptography, 3)];
    const written = lists.map((list) => list.map((length, index) => Buffer.alloc(length, `piece ${index}`)));
    const expected = Buffer.concat(written.flat());
    let records = 0;
    for (const chunks of written) {
      from.pipe.write(chunks);
      records += Math.ceil(Buffer.concat(chunks).length / MAX_PLAINTEXT);
    }
    to.wire.feed(...cut(from.wire.sent, [...sizes, 1000]));
    expect(to.reader.bytes().equals(expected)).toBe(true);
    expect(from.wire.sent.length).toBe(expected.length + records * 18);
    expect(from.wire.writes).toHaveLength(lists.length);
  });
  fc.assert(property, runs(80));
});

test('small pieces leave as one buffer, and a large one reaches the cipher uncopied', () => {
  const { wire, pipe, sending } = open();
  pipe.write([new Uint8Array(12), new Uint8Array(64), new Uint8Array(12), new Uint8Array(64)]);
  expect(wire.writes[0]).toHaveLength(1);

  const seal = vi.spyOn(sending, 'seal');
  const body = new Uint8Array(30_000);
  pipe.write([new Uint8Array(12), new Uint8Array(12), body]);
  const [pieces] = seal.mock.calls[0];
  expect(pieces).toHaveLength(2);
  expect(pieces[1]).toBe(body);
});

test('nothing of a record is released before its last byte', () => {
  const [record] = recordsOf('hello');
  const { wire, reader } = open();
  wire.feed(...cut(record.subarray(0, -1), [1]));
  expect(reader.bytes()).toHaveLength(0);
  wire.feed(record.subarray(-1));
  expect(String(reader.bytes())).toBe('hello');
});

test('any flipped bit fails the pipe, with nothing released from there on', async () => {
  const [first, second, ...rest] = recordsOf('first', 'second', 'x'.repeat(40_000));
  for (let bit = 0; bit < second.length * 8; bit++) {
    const { wire, reader } = open();
    wire.feed(Buffer.concat([first, flip(second, bit), ...rest]));
    expect(await reader.closed).toMatchObject(BROKEN);
    expect(String(reader.bytes())).toBe('first');
  }
});

test('a record that is replayed, or out of order, fails the pipe', async () => {
  const [first, second] = recordsOf('first', 'second');
  for (const records of [[first, first], [second]]) {
    const { wire, reader } = open();
    wire.feed(...records);
    expect(await reader.closed).toMatchObject(BROKEN);
  }
});

test('an altered record is an error even if the connection has since ended in order', async () => {
  const { wire, pipe, reader } = open();
  pipe.pause();
  wire.feed(flip(recordsOf('last')[0], 20));
  wire.hangUp();
  pipe.resume();
  expect(await reader.closed).toMatchObject(BROKEN);
});

test('the end is clean between records, and an error within one', async () => {
  const [record] = recordsOf('hello');
  for (let length = 0; length <= record.length; length++) {
    const { wire, reader } = open();
    wire.feed(record.subarray(0, length));
    wire.hangUp();
    expect((await reader.closed)?.code).toBe(length % record.length === 0 ? undefined : 'PEER_CLOSED');
  }
});

test('destroying a paused pipe closes it, though the far end has gone and left data', async () => {
  const { wire, pipe, reader } = open();
  pipe.pause();
  wire.feed(...recordsOf('unread'));
  wire.hangUp();
  const error = new Error('given up');
  pipe.destroy(error);
  expect(await reader.closed).toBe(error);
});

test('back-pressure, pause and end pass through', () => {
  const { wire, pipe, reader } = open();
  wire.hasRoom = false;
  expect(pipe.write([KEY])).toBe(false);
  wire.makeRoom();
  expect(reader.drain).toHaveBeenCalledOnce();

  pipe.pause();
  wire.feed(...recordsOf('held'));
  expect([wire.throttled, String(reader.bytes())]).toEqual([true, '']);
  pipe.resume();
  expect([wire.throttled, String(reader.bytes())]).toEqual([false, 'held']);

  pipe.end();
  expect(wire.ended).toBe(true);
});

test.each(BACK_ENDS)("%s takes each new key by Noise's REKEY, and counts on", (_, cryptography) => {
  const state = new CipherState(cryptography, KEY, 2);
  let key = KEY;
  for (let count = 0n; count < 7n; count++) {
    expect(toHex(...state.seal([KEY]))).toBe(toHex(encrypt(key, count, KEY)));
    if (count % 2n === 1n) key = encrypt(key, 2n ** 64n - 1n, new Uint8Array(32)).subarray(0, 32);
  }
});

test('the first key serves 65,536 records', () => {
  const state = new CipherState(node, KEY);
  for (let count = 0; count < 65_535; count++) state.seal([]);
  expect(toHex(...state.seal([KEY]))).toBe(toHex(encrypt(KEY, 65_535n, KEY)));
  const next = encrypt(KEY, 2n ** 64n - 1n, new Uint8Array(32)).subarray(0, 32);
  expect(toHex(...state.seal([KEY]))).toBe(toHex(encrypt(next, 65_536n, KEY)));
});

test('a long exchange, with its ciphers prepared ahead, matches a back end that prepares none', () => {
  const [near, far] = [open(node, 3), open(noble, 3)];
  const texts = Array.from({ length: 50 }, (_, index) => `record ${index};`);
  for (const text of texts) {
    for (const end of [near, far]) end.pipe.write([Buffer.from(text)]);
    far.wire.feed(Buffer.concat(near.wire.writes.at(-1)));
    near.wire.feed(Buffer.concat(far.wire.writes.at(-1)));
  }
  expect([String(near.reader.bytes()), String(far.reader.bytes())]).toEqual([texts.join(''), texts.join('')]);
});
