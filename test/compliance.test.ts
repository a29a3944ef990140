import { createNode, inject, Seams } from 'peerbus';
import { Memory } from 'peerbus/memory';
import { complianceSuite } from 'peerbus/testing';
import { Tls } from 'peerbus/tls';
import { describe, expect, test } from 'vitest';
import { Plaintext } from './support/plaintext.js';

const SETUPS = {
  'Tcp and Noise': {},
  'Tcp and Tls': { plugins: [Tls] },
  'Memory and Noise': { plugins: [Memory], listen: 'memory://0' },
};

describe.each(Object.entries(SETUPS))('%s', (_, setup) => {
  for (const { name, run } of complianceSuite(setup)) test(name, run);
});

test('the suite fails a handshake that does not encrypt', async () => {
  const check = complianceSuite({ plugins: [Plaintext] }).find(({ name }) => name.startsWith('shows neither'));
  await expect(check?.run()).rejects.toMatchObject({ code: 'ERR_ASSERTION' });
});

test('a listener accepts each handshake that it has, and names one that it lacks', async () => {
  await using both = await createNode({ listen: '127.0.0.1:0', plugins: [Tls], logger: false });
  await using plain = await createNode({ listen: '127.0.0.1:0', logger: false });
  await expect(both.connect(plain.addresses)).rejects.toMatchObject({ code: 'UNSUPPORTED', message: /tls\/1/ });
  expect((await plain.connect(both.addresses)).id).toBe(both.id);
});

test('a handshake that checks no proof is refused', async () => {
  class Careless {
    constructor() {
      inject(Seams).addHandshake({
        id: 'careless',
        secure: async (pipe) => ({ pipe, exportKey: () => new Uint8Array() }),
      });
    }
  }
  await using a = await createNode({ listen: '127.0.0.1:0', plugins: [Careless], logger: false });
  await using b = await createNode({ plugins: [Careless] });
  await expect(b.connect(a.addresses)).rejects.toMatchObject({ code: 'HANDSHAKE_FAILED' });
});
