import { systemServices } from 'peerbus';
import { eciesDecrypt, eciesEncrypt } from 'peerbus/rlpx';
import { expect, test } from 'vitest';
import { decodeHello } from '../../plugins/rlpx/base-protocol.js';
import { contributionIn, deriveSecrets, readAck, readAuth, respond } from '../../plugins/rlpx/handshake.js';
import { KeyPair } from '../../plugins/rlpx/secp256k1.js';
import { fromHex, readVectors, toHex } from '../support/vectors.js';

const pair = (hex: string) => new KeyPair(fromHex(hex));
const keyOf = (hex: string) => toHex(pair(hex).publicKey);

function source(hex: string) {
  const bytes = fromHex(hex);
  let at = 0;
  return {
    async read(length: number) {
      at += length;
      if (at > bytes.length) throw new Error('It read past the packet.');
      return bytes.slice(at - length, at);
    },
  };
}

test('every auth of EIP-8 is read, and answered in its own format', async (context) => {
  const vectors = readVectors('rlpx-eip8.json', context);
  expect(vectors.auth).toHaveLength(3);
  for (const { packet, format } of vectors.auth) {
    const auth = await readAuth(source(packet), pair(vectors.staticKeyB));
    const { ephemeralKey } = contributionIn(auth, pair(vectors.staticKeyB));
    expect([auth.key, ephemeralKey, auth.nonce, auth.packet].map((each) => toHex(each))).toEqual([
      keyOf(vectors.staticKeyA),
      keyOf(vectors.ephemeralKeyA),
      vectors.nonceA,
      packet,
    ]);
    const written: Uint8Array[] = [];
    const pipe = { ...source(packet), write: (chunks) => written.push(...chunks) };
    await respond(pipe, pair(vectors.staticKeyB), systemServices());
    const ack = await readAck(source(toHex(...written)), pair(vectors.staticKeyA));
    expect(ack.packet.length === 210).toBe(format === 'legacy');
  }
});

test('every ack of EIP-8 is read', async (context) => {
  const vectors = readVectors('rlpx-eip8.json', context);
  expect(vectors.ack).toHaveLength(3);
  for (const { packet } of vectors.ack) {
    const ack = await readAck(source(packet), pair(vectors.staticKeyA));
    expect([toHex(ack.ephemeralKey), toHex(ack.nonce)]).toEqual([keyOf(vectors.ephemeralKeyB), vectors.nonceB]);
  }
});

test('both ends derive the secrets of EIP-8', async (context) => {
  const vectors = readVectors('rlpx-eip8.json', context);
  const { aesSecret, macSecret, ingressMacFoo } = vectors.secrets;
  const packet = (kind: string) => source(vectors[kind].find(({ name }) => name === vectors.secrets[kind]).packet);
  const staticB = pair(vectors.staticKeyB);
  const auth = contributionIn(await readAuth(packet('auth'), staticB), staticB);
  const ack = await readAck(packet('ack'), pair(vectors.staticKeyA));
  const atB = deriveSecrets('listener', pair(vectors.ephemeralKeyB), ack, auth);
  const atA = deriveSecrets('dialer', pair(vectors.ephemeralKeyA), auth, ack);
  for (const { aes, mac } of [atA, atB]) expect([toHex(aes), toHex(mac)]).toEqual([aesSecret, macSecret]);
  for (const hash of [atA.egress, atB.ingress]) {
    expect(toHex(hash.update(Buffer.from('foo')).digest())).toBe(ingressMacFoo);
  }
});

test('a Hello of a later version, with more items, is read', (context) => {
  const vectors = readVectors('rlpx-eip8.json', context);
  expect(decodeHello(fromHex(vectors.hello))).toEqual({
    id: keyOf(vectors.staticKeyA),
    version: 55,
    client: 'kneth/v0.91/plan9',
    capabilities: [
      { name: 'eth', version: 61 },
      { name: 'mork', version: 22 },
    ],
  });
});

test('ECIES opens only what is whole, for this key, and under the same shared bytes', () => {
  const secret = new Uint8Array(32).fill(7);
  const shared = Uint8Array.of(1, 2);
  const sealed = eciesEncrypt(new KeyPair(secret).publicKey, Uint8Array.of(9, 8, 7), { shared });
  expect(eciesDecrypt(secret, sealed, { shared })).toEqual(Uint8Array.of(9, 8, 7));
  expect(() => eciesEncrypt(new Uint8Array(64), shared)).toThrow('public key of 64 bytes');
  expect(() => eciesDecrypt(new Uint8Array(32), sealed)).toThrow('secret of 32 bytes');
  const flipped = [0, 5, 70, 82, 100].map((at) => sealed.map((byte, index) => (index === at ? byte ^ 1 : byte)));
  for (const open of [
    () => eciesDecrypt(secret, sealed),
    () => eciesDecrypt(new Uint8Array(32).fill(8), sealed, { shared }),
    ...[...flipped, sealed.subarray(0, 100)].map((bad) => () => eciesDecrypt(secret, bad, { shared })),
  ]) {
    expect(open).toThrow(expect.objectContaining({ code: 'DECRYPT_FAILED' }));
  }
});
