import { Noise } from 'peerbus/noise';
import { describe, expect, test } from 'vitest';
import { XxHandshake } from '../../plugins/noise/xx-handshake.js';
import { BACK_ENDS, flip } from '../platform/back-ends.js';
import { fromHex, readVectors, toHex } from '../support/vectors.js';
import { handshakeBehaviour } from './handshake-behaviour.js';
import { endpoint, secured, Wire, wires } from './wire.js';

handshakeBehaviour(Noise);

describe.each(BACK_ENDS)('on %s', (_, cryptography) => {
  test('matches the public vector, in both roles', (context) => {
    const { vectors } = readVectors('noise-xx.json', context);
    const vector = vectors.find((each) => each.protocol_name === 'Noise_XX_25519_AESGCM_SHA256');
    const ends = ['init', 'resp'].map((side) => {
      const e = cryptography.agreementKey(fromHex(vector[`${side}_ephemeral`]), true);
      const s = cryptography.agreementKey(fromHex(vector[`${side}_static`]));
      return new XxHandshake(cryptography, side === 'init', { e, s }, fromHex(vector[`${side}_prologue`]));
    });
    for (const [index, { payload, ciphertext }] of vector.messages.slice(0, 3).entries()) {
      expect(toHex(ends[index % 2].write(fromHex(payload)))).toBe(ciphertext);
      expect(toHex(ends[1 - (index % 2)].read(fromHex(ciphertext)))).toBe(payload);
    }
    for (const end of ends) expect(toHex(end.hash)).toBe(vector.handshake_hash);

    const splits = ends.map((end) => end.split());
    expect(vector.messages).toHaveLength(6);
    for (const [index, { payload, ciphertext }] of vector.messages.slice(3).entries()) {
      expect(toHex(...splits[1 - (index % 2)].sending.seal([fromHex(payload)]))).toBe(ciphertext);
      expect(toHex(...splits[index % 2].receiving.open([fromHex(ciphertext)]))).toBe(payload);
    }
  });

  test('takes its exporter from the secret agreements, and not from the transcript', () => {
    const exporterFor = (prologue: string, seed: number) => {
      const key = (byte: number) => cryptography.agreementKey(new Uint8Array(32).fill(byte));
      const a = new XxHandshake(cryptography, true, { e: key(seed), s: key(2) }, Buffer.from(prologue));
      const b = new XxHandshake(cryptography, false, { e: key(3), s: key(4) }, Buffer.from(prologue));
      const nothing = new Uint8Array();
      b.read(a.write(nothing));
      a.read(b.write(nothing));
      b.read(a.write(nothing));
      return toHex(a.split().exporter);
    };
    expect(exporterFor('one', 1)).toBe(exporterFor('two', 1));
    expect(exporterFor('one', 1)).not.toBe(exporterFor('one', 5));
  });
});

test('sends messages of the documented sizes', async () => {
  const { ends } = await secured(Noise);
  const sizes = ends.map((end) => end.writes.map((chunks) => Buffer.concat(chunks).readUint16BE()));
  expect(sizes).toEqual([[32, 198], [230]]);
});

test('signs once, however many connections it makes', async () => {
  const { dialer, listener } = await secured(Noise);
  const [a, b] = wires();
  await Promise.all([listener.secure(a, 'dialer'), dialer.secure(b, 'listener')]);
  expect(dialer.prove).toHaveBeenCalledOnce();
  expect(listener.prove).toHaveBeenCalledOnce();
});

test('never uses an ephemeral key twice, for connections in turn or at once', async () => {
  const dialer = await endpoint(Noise);
  const sent: Wire[] = [];
  for (const count of [1, 1, 3, 1]) {
    for (let index = 0; index < count; index++) {
      sent.push(new Wire());
      dialer.secure(sent.at(-1), 'dialer');
    }
    await new Promise(setImmediate);
  }
  expect(new Set(sent.map((wire) => toHex(wire.sent))).size).toBe(6);
});

test('fails on a flipped bit in any field of any message', async () => {
  const [dialer, listener] = [await endpoint(Noise), await endpoint(Noise)];
  for (const size of [32, 230, 198]) {
    for (let offset = 0; offset < size; offset += 15) {
      const ends = wires();
      for (const end of ends) end.tap = (chunk) => (chunk.length === size + 2 ? flip(chunk, (offset + 2) * 8) : chunk);
      const [, outcome] = await Promise.allSettled([
        dialer.secure(ends[0], 'dialer'),
        listener.secure(ends[1], 'listener'),
      ]);
      expect(outcome.status).toBe('rejected');
    }
  }
});

test.each([
  ['announces too much, without waiting for it', '0401', /1025 B, over the limit of 1024 B/],
  ['is too short', '000100', /too short/],
  ['has a key of small order', `0020${'00'.repeat(32)}`, /./],
])('refuses a first message that %s', async (_, bytes, message) => {
  const wire = new Wire();
  wire.feed(fromHex(bytes));
  await expect((await endpoint(Noise)).secure(wire, 'listener')).rejects.toThrow(message);
  expect(wire.writes).toEqual([]);
});
