import { deflateRawSync } from 'node:zlib';
import fc from 'fast-check';
import { systemServices } from 'peerbus';
import { afterEach, expect, test, vi } from 'vitest';
import { peerbus } from '#proto/udp';
import { Budget } from '../../plugins/udp/budget.js';
import { Cipher, MATERIAL_SIZE, PACKET_OVERHEAD } from '../../plugins/udp/cipher.js';
import { Parcel } from '../../plugins/udp/parcel.js';
import { decodeBlock } from '../../plugins/udp/raptor.js';
import { Reassembly, SYMBOL_COST } from '../../plugins/udp/reassembly.js';
import { ReplayWindow, WINDOW } from '../../plugins/udp/replay-window.js';
import { decodeMessage, decodePacket, encodePacket, SYMBOL_OVERHEAD } from '../../plugins/udp/wire.js';
import { runs } from '../support/fuzz.js';

const pattern = (size: number) => Buffer.from(new Uint8Array(size).map((_, index) => index * 31 + (index >> 8)));

afterEach(() => void vi.restoreAllMocks());

test('the window takes a number once, and any new one that is not too far behind', () => {
  const step = fc.oneof(
    fc.integer({ min: -3, max: 3 }),
    fc.constantFrom(WINDOW, -WINDOW, WINDOW - 1, 1 - WINDOW, 9000),
  );
  const property = fc.property(fc.array(step, { size: 'medium' }), fc.constantFrom(0, 2 ** 40), (steps, start) => {
    const [window, seen] = [new ReplayWindow(), new Set<number>()];
    let number = start;
    for (const each of steps) {
      number = Math.max(0, number + each);
      const isOld = seen.has(number) || number <= Math.max(...seen) - WINDOW;
      expect(window.has(number)).toBe(isOld);
      if (!isOld) window.add(number);
      seen.add(number);
    }
  });
  fc.assert(property, runs(200));
});

test('a message comes back once, from its symbols in any order with some lost', () => {
  const size = fc.oneof(fc.integer({ min: 1160, max: 9000 }), fc.integer({ min: 290_000, max: 310_000 }));
  const property = fc.property(size, fc.integer({ min: 1143, max: 1415 }), fc.nat(), (length, room, salt) => {
    const [bytes, budget] = [pattern(length), new Budget(2 ** 20)];
    const reassembly = new Reassembly(length, budget);
    const symbols = [...new Parcel(bytes, 0.5).split(1, room)].filter((_, index) => (index + salt) % 7 > 0);
    symbols.sort((a, b) => ((a.index * salt) % 101) - ((b.index * salt) % 101));
    const results = [...symbols, ...symbols].flatMap((symbol) => reassembly.add(symbol) ?? []);
    expect(results.map((result) => bytes.equals(result))).toEqual([true]);
    expect(symbols.every(({ data }) => data.length <= room)).toBe(true);
    expect(budget.used).toBe(0);
  });
  fc.assert(property, runs(20));
});

test('the largest numbers fit the room that a symbol is given', () => {
  const symbol = { transfer: 2 ** 32 - 1, size: 2 ** 29, block: 2 ** 13, index: 4095, data: new Uint8Array(1400) };
  expect(encodePacket({ symbol }).length).toBeLessThanOrEqual(1400 + SYMBOL_OVERHEAD);
});

test('arbitrary symbols stay within the budget, never make the library panic, and are swept', () => {
  const panics = vi.spyOn(console, 'error');
  const symbol = fc.record({
    transfer: fc.nat(2),
    size: fc.constantFrom(0, 700, 700, 700, 70_000, 2 ** 32 - 1),
    block: fc.constantFrom(0, 0, 0, 1, 2 ** 32 - 1),
    index: fc.oneof(fc.nat(14), fc.constantFrom(4095, 2 ** 24, 2 ** 32 - 1)),
    data: fc.constantFrom(0, 8, 256, 256, 256, 257, 1416).map(pattern),
  });
  let finished = 0;
  const property = fc.property(fc.array(symbol, { minLength: 60, maxLength: 100 }), (symbols) => {
    const budget = new Budget(9 * SYMBOL_COST);
    const reassembly = new Reassembly(100_000, budget);
    for (const each of symbols) if (reassembly.add(each)?.length === each.size) finished++;
    expect(budget.used).toBeLessThanOrEqual(9 * SYMBOL_COST);
    reassembly.sweep();
    reassembly.sweep();
    expect([budget.used, reassembly.isEmpty]).toEqual([0, true]);
  });
  fc.assert(property, runs(100));
  expect(panics).not.toHaveBeenCalled();
  expect(finished).toBeGreaterThan(0);
});

test('a trap in the library costs one block', () => {
  vi.spyOn(console, 'error').mockImplementation(() => {});
  expect(decodeBlock(new Map([[2 ** 24, pattern(256)]]), 256, 1)).toBeUndefined();
  expect(pattern(256).equals(decodeBlock(new Map([[0, pattern(256)]]), 256, 1) as Uint8Array)).toBe(true);
});

test('arbitrary bytes are no packet and no message, or well-formed ones', () => {
  const field = fc.tuple(fc.constantFrom(10, 16, 18, 26, 32, 34, 42), fc.uint8Array({ maxLength: 6 }));
  const framed = fc.array(field).map((all) => Uint8Array.from(all.flatMap(([tag, it]) => [tag, it.length, ...it])));
  const property = fc.property(fc.oneof(fc.uint8Array(), framed), (bytes) => {
    for (const message of decodePacket(bytes)?.messages ?? []) expect(message).toBeInstanceOf(Uint8Array);
    const message = decodeMessage(bytes, 100);
    if (message) expect([Boolean(message.name), message.value instanceof Uint8Array]).toEqual([true, true]);
  });
  fc.assert(property, runs(500));
});

test("a short inflated message does not hold zlib's working buffer", () => {
  const message = { name: 'a', deflated: true, value: deflateRawSync(pattern(300)) };
  expect(decodeMessage(peerbus.udp.Message.encode(message).finish(), 300).value.buffer.byteLength).toBeLessThan(16_384);
});

test('the key changes with the epoch, and late packets of the last one still open', () => {
  const [sender, receiver] = [0, 1].map(() => new Cipher(systemServices().cryptography, pattern(MATERIAL_SIZE)));
  const packets = [0, 2 ** 23 - 2, 2 ** 23 - 1, 2 ** 23, 2 ** 25].map((count) =>
    Object.assign(sender, { count }).seal(Uint8Array.of(1)),
  );
  expect([0, 1, 3, 2, 4].map((index) => receiver.open(packets[index])?.[0])).toEqual([1, 1, 1, 1, undefined]);
  expect(packets[0].length).toBe(1 + PACKET_OVERHEAD);
});
