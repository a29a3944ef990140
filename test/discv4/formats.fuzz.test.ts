import { RLP } from '@ethereumjs/rlp';
import fc from 'fast-check';
import { Enr } from 'peerbus/discv4';
import { keccak256 } from 'peerbus/rlpx';
import { expect, test } from 'vitest';
import { type Body, decodePacket, encodePacket } from '../../plugins/discv4/packets.js';
import { runs } from '../support/fuzz.js';
import { add, disc, inSim, recordOf, scripted, signerOf } from './network.js';

const settings = runs(60);
const sized = (size: number) => fc.uint8Array({ minLength: size, maxLength: size });
const plain = { noNullPrototype: true };
const place = { ip: fc.oneof(sized(4), sized(16), sized(0)), udp: fc.nat(65_535), tcp: fc.nat(65_535) };
const endpoint = fc.record(place, plain);
const seq = fc.bigInt(0n, 2n ** 64n - 1n);
const expires = fc.maxSafeNat();
const of = (type: string, fields: object) =>
  fc.record({ type: fc.constant(type), ...fields }, plain) as fc.Arbitrary<Body>;
const bodies = fc.oneof(
  of('ping', { version: sized(1), from: endpoint, to: endpoint, expires, seq }),
  of('pong', { to: endpoint, answers: sized(32), expires, seq }),
  of('findNode', { target: sized(64), expires }),
  of('neighbours', {
    nodes: fc.array(fc.record({ ...place, key: sized(64) }, plain), { maxLength: 12, size: 'max' }),
    expires,
  }),
  of('enrRequest', { expires }),
  of('enrResponse', { answers: sized(32), record: fc.uint8Array().map((bytes) => RLP.encode([bytes])) }),
);

test('every packet is read as it was written, and fits in 1,280 bytes', () => {
  fc.assert(
    fc.property(bodies, (body) => {
      const bytes = encodePacket(body, { sign: () => new Uint8Array(65) });
      expect(decodePacket(bytes)).toEqual(body);
      expect(bytes.length).toBeLessThanOrEqual(1280);
    }),
    settings,
  );
});

test('a node lives through arbitrary bytes, and through changed packets whose hash is right', () =>
  inSim(async (sim) => {
    const [node, sender] = [await add(sim), await scripted(sim, 1)];
    await sender.bond(node);
    const signer = signerOf(1);
    const changed = fc.tuple(bodies, fc.nat(), fc.nat(255)).map(([body, at, byte]) => {
      const signed = encodePacket(body, signer).slice(32);
      signed[at % signed.length] = byte;
      return Uint8Array.of(...keccak256(signed), ...signed);
    });
    for (const bytes of fc.sample(fc.oneof(changed, fc.uint8Array({ maxLength: 2000, size: 'max' })), settings)) {
      sender.send(node, bytes);
      await sim.sleep(25);
    }
    await sim.sleep(1000);
    await disc(node).ping(sender.enode);
    expect(await sender.provoke(node, { type: 'enrRequest' })).toEqual(['enrResponse']);
  }));

test('no other bytes pass for a record', () => {
  const { bytes } = recordOf(1, { eth: [[1, 2]], udp: 30303 });
  const changed = fc
    .tuple(fc.nat(bytes.length - 1), fc.integer({ min: 1, max: 255 }))
    .map(([at, mask]) => bytes.with(at, bytes[at] ^ mask));
  fc.assert(
    fc.property(
      fc.oneof(
        changed,
        fc.uint8Array(),
        fc.string().map((text) => `enr:${text}`),
      ),
      (given) => {
        expect(() => Enr.parse(given)).toThrow(expect.objectContaining({ code: 'BAD_RECORD' }));
      },
    ),
    settings,
  );
});
