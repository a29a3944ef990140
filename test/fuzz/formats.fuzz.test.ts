// Damage that is signed or encrypted afterwards, so that it gets past those checks; and damaged text.
import { RLP } from '@ethereumjs/rlp';
import fc from 'fast-check';
import { Clock, concat, formatAddress, mayDial, parseAddress, scopeOf, sourceOf, systemServices } from 'peerbus';
import { Enr } from 'peerbus/discv4';
import { Kademlia } from 'peerbus/kademlia';
import { formatEnode, keccak256, parseEnode } from 'peerbus/rlpx';
import { simulate } from 'peerbus/sim';
import { Validation } from 'peerbus/validation';
import { expect, test } from 'vitest';
import { peerbus } from '#proto/kademlia';
import { entryIn, parseListName, rootIn } from '../../plugins/discv4/dns-entries.js';
import { decodeBinding, encodeBinding } from '../../plugins/nat/stun.js';
import { routeOf } from '../../plugins/relay/address.js';
import { eciesEncrypt, OVERHEAD } from '../../plugins/rlpx/ecies.js';
import { contributionIn, readAck, readAuth } from '../../plugins/rlpx/handshake.js';
import { KeyPair } from '../../plugins/rlpx/secp256k1.js';
import { encodeAnswer, encodePreamble, readAnswer, readPreamble } from '../../src/connection/preamble.js';
import * as discv4 from '../discv4/network.js';
import { base32, Zone } from '../discv4/zone.js';
import { impostor, Meet, Put, recordOf, signed, signedValue } from '../kademlia/impostor.js';
import { Wire } from '../plugins/wire.js';
import { damage, damaged, runs, SLIP, variantsOf } from '../support/fuzz.js';
import { errorsOf } from '../support/world.js';

/** What `read` gives, or `undefined` if it refuses with this code. */
function readOr<T>(code: string, read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    expect(error).toMatchObject({ code, message: expect.not.stringMatching(SLIP) });
  }
}

test('a damaged address of any kind is refused with a code, or has a canonical form', () => {
  const [id, enode] = ['ab'.repeat(32), discv4.signerOf(1).id];
  const valid = [
    ...[
      '[::ffff:10.0.0.1]:80',
      'example.org:1',
      '/ip4/10.0.0.1/tcp/80',
      '/ip6/fe80::1/tcp/80',
      '/dns4/a.example/tcp/1',
    ],
    ...[`tcp://${id}@[2001:db8::1]:80`, 'wss://example.org/a/b?c', `relay://${id}@10.0.0.1:80/${id}/tcp`],
    `enode://${enode}@10.0.0.1:30303?discport=30301`,
    'enrtree://AKA3AM6LPBYEUDMVNU3BSVQJ5AD45Y7YPOHJLEF6W26QOE4VTUDPE@nodes.example',
  ];
  const property = fc.property(variantsOf(...valid.map((text) => Buffer.from(text))), (bytes) => {
    const text = Buffer.from(bytes).toString('latin1');
    // These are given what a peer claims, unchecked.
    expect(mayDial(text, 'tcp://8.8.8.8:1')).toBeTypeOf('boolean');
    readOr('BAD_ADDRESS', () => parseListName(text));
    const node = readOr('BAD_ADDRESS', () => parseEnode(text));
    if (node) expect(parseEnode(formatEnode(node))).toEqual(node);
    const address = readOr('BAD_ADDRESS', () => parseAddress(text));
    if (!address) return;
    expect(parseAddress(formatAddress(address))).toEqual(address);
    expect(() => [scopeOf(address.host), sourceOf(text), routeOf(address)]).not.toThrow();
  });
  fc.assert(property, runs(1000));
});

test('a damaged preamble or answer is refused with a code, unless it is a valid one', async () => {
  const readers = [
    [
      encodePreamble('noise/1'),
      readPreamble,
      (id) => (id === undefined ? [] : Buffer.from(`\x89PBS\x01${String.fromCharCode(id.length)}${id}`, 'latin1')),
    ],
    [encodeAnswer(0), (wire) => readAnswer(wire, 'noise/1'), () => encodeAnswer(0)],
  ] as const;
  const property = fc.asyncProperty(fc.constantFrom(...readers), damage, async ([valid, read, write], edits) => {
    const [wire, bytes] = [new Wire(), damaged(valid, edits)];
    wire.feed(bytes);
    wire.hangUp();
    await read(wire).then(
      (result) => expect([...bytes.subarray(0, write(result).length)]).toEqual([...write(result)]),
      (error) => {
        expect(error.code).toMatch(/^(PROTOCOL_ERROR|UNSUPPORTED|REFUSED|PEER_CLOSED)$/);
        expect(error.message).not.toMatch(/\p{Cc}/u);
      },
    );
  });
  await fc.assert(property, runs(200));
});

test("a DNS list's entry that its publisher damaged is read or refused, and no damaged root says anything new", () => {
  const zone = new Zone();
  const { key } = parseListName(zone.publish('a.test', [discv4.recordOf(1), discv4.recordOf(2)]));
  zone.publish('b.test', [], { links: [zone.publish('c.test', [])] });
  const root = rootIn([zone.texts.get('a.test')], key);
  const texts = [...zone.texts].filter(([name]) => !/^[bc]/.test(name)).map(([, text]) => Buffer.from(text));
  const orRefusal = (read) => {
    try {
      return read();
    } catch (error) {
      expect(error.message).not.toMatch(SLIP);
    }
  };
  const property = fc.property(variantsOf(...texts), (bytes) => {
    const text = Buffer.from(bytes).toString();
    expect(orRefusal(() => rootIn([text], key)) ?? root).toEqual(root);
    const entry = orRefusal(() => entryIn([text], base32(keccak256(Buffer.from(text)).subarray(0, 16))));
    // Each becomes part of a name that is looked up.
    for (const child of entry?.children ?? []) expect(child).toMatch(/^[A-Z2-7]{20,52}$/);
  });
  fc.assert(property, runs(60));
});

test('a damaged STUN message is refused, or can be written again', () => {
  const valid = encodeBinding({ kind: 'success', id: new Uint8Array(12), mapped: { host: '192.0.2.1', port: 9 } });
  const property = fc.property(variantsOf(valid), (bytes) => {
    const binding = decodeBinding(bytes);
    if (binding) expect(decodeBinding(encodeBinding(binding))).toEqual(binding);
  });
  fc.assert(property, runs(500));
});

test("a damaged auth or ack that is encrypted to the node's key is read, or refused for a reason", async () => {
  const { random } = systemServices();
  const [own, other] = [KeyPair.generate(random), KeyPair.generate(random)];
  const nonce = new Uint8Array(32).fill(7);
  const readers = [
    [
      RLP.encode([other.sign(nonce), other.publicKey, nonce, 4]),
      async (wire) => contributionIn(await readAuth(wire, own), own),
    ],
    [RLP.encode([other.publicKey, nonce, 4]), (wire) => readAck(wire, own)],
  ] as const;
  const property = fc.asyncProperty(fc.constantFrom(...readers), damage, async ([valid, read], edits) => {
    const body = damaged(valid, edits);
    const shared = Uint8Array.of((body.length + OVERHEAD) >> 8, body.length + OVERHEAD);
    const wire = new Wire();
    wire.feed(shared, eciesEncrypt(own.publicKey, body, { shared, random }));
    wire.hangUp();
    await read(wire).then(
      ({ ephemeralKey, nonce }) => expect([ephemeralKey.length, nonce.length]).toEqual([64, 32]),
      ({ message }) => expect(message).not.toMatch(SLIP),
    );
  });
  await fc.assert(property, runs(30));
});

test('a node record whose signer damaged it is refused with a code, or gives a valid enode', () => {
  const { bytes } = discv4.recordOf(1, {
    ip: Uint8Array.of(10, 0, 0, 1),
    ip6: new Uint8Array(16).fill(32),
    udp: 1,
    tcp: 2,
  });
  const content = RLP.decode(bytes).slice(1) as Uint8Array[];
  const signer = discv4.signerOf(1);
  const property = fc.property(fc.nat(content.length - 1), damage, (at, edits) => {
    const items = content.with(at, damaged(content[at], edits));
    const signature = signer.sign(keccak256(RLP.encode(items))).subarray(0, 64);
    const record = readOr('BAD_RECORD', () => Enr.parse(RLP.encode([signature, ...items])));
    if (record?.enode) expect(parseEnode(record.enode).id).toBe(signer.id);
  });
  fc.assert(property, runs(40));
});

test('a discv4 node lives through damaged packets that a bonded node has signed', () =>
  discv4.inSim(async (sim) => {
    const [node, sender] = [await discv4.add(sim, discv4.QUIET), await discv4.scripted(sim, 1)];
    const signer = discv4.signerOf(1);
    await sender.bond(node);
    const nodes = [2, 3].map((key) => ({ ...sender.place, key: discv4.signerOf(key).publicKey }));
    const answers = {
      ping: (hash) => sender.pong(hash),
      findNode: () => ({ type: 'neighbours', nodes }),
      enrRequest: (hash) => ({ type: 'enrResponse', answers: hash, record: discv4.recordOf(1).bytes }),
    };
    const send = (body, edits) => {
      const content = damaged(sender.packet(body, { sign: () => new Uint8Array(65) }).subarray(97), edits);
      const whole = concat([signer.sign(keccak256(content)), content]);
      sender.send(node, concat([keccak256(whole), whole]));
    };
    const asks = [{ ...sender.ping, seq: 9n }, { type: 'findNode', target: signer.publicKey }, { type: 'enrRequest' }];
    for (const [ask, edits] of fc.sample(fc.tuple(fc.constantFrom(...asks), damage), runs(15))) {
      sender.reply = ({ type, hash }) => void (type in answers && send(answers[type](hash), edits));
      send(ask, edits);
      await sim.sleep(1000);
    }
    await sender.bond(node);
    expect(await sender.provoke(node, { type: 'enrRequest' })).toContain('enrResponse');
  }));

test("Kademlia's records and values that their signer damaged are taken or refused, and break nothing", () =>
  simulate({ seed: 1, defaults: { logger: false } }, async (sim) => {
    const [node, liar] = [await sim.add({ plugins: [Kademlia] }), await impostor(sim)];
    // So that no ban cuts the test short.
    node.get(Validation).penalize = () => {};
    const errors = errorsOf(node);
    const peer = await liar.connect(node.addresses);
    const refused = (error) =>
      expect(error).toMatchObject({ code: 'REMOTE_ERROR', message: expect.not.stringMatching(SLIP) });
    let seq = 1;
    for (const [provider, edits] of fc.sample(fc.tuple(fc.boolean(), damage), runs(100))) {
      const forge = (domain, valid) =>
        signed(liar, domain, damaged(peerbus.kademlia.Signed.decode(valid).body, edits), liar);
      const record = forge('kademlia/record/1', recordOf(liar, { seq: ++seq }));
      const fields = { seq, provider, expires: Math.ceil(node.get(Clock).wall()) + 60_000, data: recordOf(liar) };
      await peer.request(Meet, { record, confirm: true }).catch(refused);
      await peer.request(Put, { value: forge('kademlia/value/1', signedValue(liar, fields)) }).catch(refused);
      await Promise.all([node.get(Kademlia).getAll('key'), node.get(Kademlia).providers('key'), sim.sleep(100)]);
    }
    expect(errors).toEqual([]);
  }));
