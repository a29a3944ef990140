import fc from 'fast-check';
import { bytes, Cryptography, configure, Identity, json, message, text } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { Seal } from 'peerbus/seal';
import { simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';
import { peerbus } from '#proto/seal';
import { runs } from '../support/fuzz.js';

const Secret = message('secret', text());

const sealing = (name, body) =>
  test(name, () =>
    simulate({ seed: 1, secure: true }, async (sim) => {
      const nodes = await sim.addMany(3, { plugins: [Seal, configure(Broadcast, { mode: 'flood' })] });
      await body({ sim, nodes, ids: nodes.map(({ id }) => id), seals: nodes.map((node) => node.get(Seal)) });
    }),
  );

sealing('a sealed value crosses a broadcast, and only its recipient reads it', async ({ sim, nodes, ids, seals }) => {
  const Mail = message('mail', bytes(), { gossip: true });
  await sim.link('chain');
  const opened = [];
  for (const [index, node] of nodes.entries())
    node.on(Mail, (sealed) => opened.push(seals[index].open(Secret, sealed)));
  await nodes[0].get(Broadcast).publish(Mail, seals[0].seal(ids[2], Secret, 'attack at dawn'));
  await sim.sleep(1000);
  expect(opened).toEqual([undefined, { value: 'attack at dawn', author: ids[0] }]);
});

sealing('it shows no value, type or id, and differs each time', ({ ids, seals: [a, b] }) => {
  const sealed = Buffer.from(a.seal(`0x${ids[1].toUpperCase()}`, Secret, 'attack at dawn'));
  for (const part of ['attack', 'secret', ...ids.map((id) => Buffer.from(id, 'hex'))])
    expect(sealed.includes(part)).toBe(false);
  expect(sealed.equals(a.seal(ids[1], Secret, 'attack at dawn'))).toBe(false);
  expect([a.open(Secret, sealed), b.open(Secret, sealed)?.author]).toEqual([undefined, ids[0]]);
  const Code = message(1001, bytes());
  const anonymous = a.seal(ids[1], Code, new Uint8Array(), { anonymous: true });
  expect(b.open(Code, anonymous)).toEqual({ value: new Uint8Array(), author: undefined });
});

sealing('another network cannot open it, even with the key', async ({ sim, seals: [a] }) => {
  const key = new Uint8Array(32).fill(1);
  const [here, there] = [
    await sim.add({ key, plugins: [Seal] }),
    await sim.add({ key, plugins: [Seal], network: 'x' }),
  ];
  const sealed = a.seal(here.id, Secret, 'hi');
  expect([here, there].map((node) => node.get(Seal).open(Secret, sealed)?.value)).toEqual(['hi', undefined]);
});

sealing('no change to its bytes gives a value, and garbage gives a coded error', ({ ids, seals: [a, b] }) => {
  const sealed = a.seal(ids[1], Secret, 'hi');
  const flipped = fc
    .nat(sealed.length * 8 - 1)
    .map((bit) => sealed.with(bit >> 3, sealed[bit >> 3] ^ (1 << (bit & 7))));
  const property = fc.property(fc.oneof(flipped, fc.uint8Array()), (damaged) => {
    let outcome: unknown;
    try {
      outcome = b.open(Secret, damaged);
    } catch (error) {
      outcome = error.code;
    }
    expect([undefined, 'BAD_SEAL', 'FORMAT_TOO_NEW']).toContain(outcome);
  });
  fc.assert(property, runs(200));
});

sealing("a recipient cannot pass it on in its author's name", ({ nodes, ids, seals: [a, , c] }) => {
  const { Sealed } = peerbus.seal;
  const [identity, cryptography] = [nodes[1].get(Identity), nodes[1].get(Cryptography)];
  const cipherWith = (id) => cryptography.aead(identity.agree(id, 'seal/key/1'));
  const { ephemeral, ciphertext } = Sealed.decode(a.seal(ids[1], Secret, 'you are fired'));
  const content = cipherWith(Buffer.from(ephemeral).toString('hex')).open(new Uint8Array(12), [ciphertext]);
  const again = Buffer.concat(cipherWith(ids[2]).seal(new Uint8Array(12), content));
  const forwarded = Sealed.encode({ version: 1, ephemeral: identity.publicKey, ciphertext: again }).finish();
  expect(() => c.open(Secret, forwarded)).toThrow(/signature does not hold/);
});

sealing('mistakes have codes', ({ ids, seals: [a, b] }) => {
  const sealed = a.seal(ids[1], Secret, 'hello');
  const attempts = {
    BAD_SEAL: () => b.open(message('other', text()), sealed),
    CODEC_MISMATCH: () => b.open(message('secret', json()), sealed),
    MESSAGE_TOO_LARGE: () => b.open(message('secret', text(), { maxSize: 4 }), sealed),
    BAD_OPTION: () => a.seal('nobody', Secret, ''),
  };
  for (const [code, attempt] of Object.entries(attempts)) expect(attempt).toThrow(expect.objectContaining({ code }));
});
