import { RLP } from '@ethereumjs/rlp';
import { keccak_256 } from '@noble/hashes/sha3.js';
import { Enr } from 'peerbus/discv4';
import { describe, expect, test } from 'vitest';
import { signRecord } from '../../plugins/discv4/enr.js';
import { canonical, ipFromBytes, ipToBytes } from '../../plugins/discv4/ip.js';
import { type Body, decodePacket, senderOf } from '../../plugins/discv4/packets.js';
import { fromHex, readVectors, toHex } from '../support/vectors.js';
import { recordOf, signerOf } from './network.js';

const place = (host: string, udp: number, tcp: number) => ({ ip: ipToBytes(host), udp, tcp });
const [NEAR, FAR] = ['2001:db8:3c4d:15::abcd:ef12', '2001:db8:85a3:8d3:1319:8a2e:370:7348'];

describe('the packets of EIP-8', () => {
  test.for([
    [
      'ping-v4',
      {
        type: 'ping',
        version: fromHex('04'),
        from: place('127.0.0.1', 3322, 5544),
        to: place('::1', 2222, 3333),
        seq: 1n,
      },
    ],
    [
      'ping-v555',
      {
        type: 'ping',
        version: fromHex('022b'),
        from: place(NEAR, 3322, 5544),
        to: place(FAR, 2222, 33338),
        seq: undefined,
      },
    ],
    [
      'pong',
      {
        type: 'pong',
        to: place(FAR, 2222, 33338),
        answers: fromHex('fbc914b16819237dcd8801d7e53f69e9719adecb3cc0e790c57e91ca4461c954'),
        seq: undefined,
      },
    ],
    ['findnode', { type: 'findNode' }],
    [
      'neighbours',
      {
        type: 'neighbours',
        nodes: [
          place('99.33.22.55', 4444, 4445),
          place('1.2.3.4', 1, 1),
          place(NEAR, 3333, 3333),
          place(FAR, 999, 1000),
        ],
      },
    ],
  ] as const)('%s is read, and names its signer', ([name, fields], context) => {
    const { nodeKey, packets } = readVectors('discv4-eip8.json', context);
    const signer = signerOf(fromHex(nodeKey));
    const bytes = fromHex(packets.find((each: { name: string }) => each.name === name).packet);
    const body = decodePacket(bytes) as Body;
    expect(packets).toHaveLength(5);
    expect(body).toMatchObject({ ...fields, expires: 1136239445 });
    if (body.type === 'findNode') expect(toHex(body.target)).toBe(signer.id);
    expect(senderOf(bytes)).toBe(signer.id);
    expect(decodePacket(bytes.with(bytes.length - 1, ~bytes[bytes.length - 1]))).toBeUndefined();
  });
});

describe('node records', () => {
  test('the example of EIP-778 is read, and made again byte for byte', (context) => {
    const { text, privateKey, nodeId, seq, ip, udp, signature, pairs } = readVectors('enr.json', context);
    const record = Enr.parse(text);
    expect(toHex(keccak_256(fromHex(record.id)))).toBe(nodeId);
    expect(record).toMatchObject({ seq: BigInt(seq), enode: `enode://${record.id}@${ip}:0?discport=${udp}` });
    expect(
      Object.fromEntries(record.keys.map((key) => [key, toHex(RLP.decode(record.get(key)) as Uint8Array)])),
    ).toEqual(pairs);

    const made = signRecord(signerOf(fromHex(privateKey)), BigInt(seq), [
      ['udp', RLP.encode(udp)],
      ['ip', RLP.encode(ipToBytes(ip))],
    ]);
    expect(toHex(RLP.decode(made.bytes)[0] as Uint8Array)).toBe(signature);
    expect(JSON.stringify(made)).toBe(`"${text}"`);
  });

  test('IPv6 takes the ports of IPv4 unless it has its own', () => {
    const record = recordOf(1, { ip6: ipToBytes(NEAR), tcp: 1, udp: 2, udp6: 3 });
    expect(record.enode).toBe(`enode://${record.id}@[${NEAR}]:1?discport=3`);
    expect(ipFromBytes(ipToBytes('::ffff:10.0.0.1'))).toBe('10.0.0.1');
    for (const ip of [new Uint8Array(4), new Uint8Array(5), []]) expect(recordOf(1, { ip }).enode).toBeUndefined();
  });

  const { compressed, sign } = signerOf(1);
  const signed = (content: Parameters<typeof RLP.encode>[0][], by = sign) =>
    RLP.encode([by(keccak_256(RLP.encode(content))).subarray(0, 64), ...content]);
  const BASE = ['id', 'v4', 'secp256k1', compressed];
  const ORDER = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n;
  const highS = (hash: Uint8Array) => {
    const low = toHex(sign(hash));
    return fromHex(low.slice(0, 64) + (ORDER - BigInt(`0x${low.slice(64, 128)}`)).toString(16));
  };

  test.each([
    ['out of order', signed([1, 'secp256k1', compressed, 'id', 'v4'])],
    ['out of order', signed([1, 'id', 'v4', ...BASE])],
    ['not pairs', signed([1, ...BASE, 'tcp'])],
    ['scheme', signed([1, 'id', 'v5', 'secp256k1', compressed])],
    ['signature', signed([1, 'id', 'v4'])],
    ['signature', signed([1, 'id', 'v4', 'secp256k1', new Uint8Array(33)])],
    ['signature', signed([1, ...BASE], signerOf(2).sign)],
    ['signature', signed([1, ...BASE], highS)],
    ['malformed', signed([2n ** 64n, ...BASE])],
    ['malformed', Uint8Array.of(...signed([1, ...BASE]), 0)],
    ['301 B', signed([1, ...BASE, 'z', new Uint8Array(178)])],
    ['base64', 'enr:a+b/'],
  ])('one that is refused says why: %s', (words, given) => {
    expect(() => Enr.parse(given)).toThrow(
      expect.objectContaining({ code: 'BAD_RECORD', message: expect.stringContaining(words) }),
    );
  });

  test('the largest number and size are taken', () => {
    const record = Enr.parse(signed([2n ** 64n - 1n, ...BASE, 'z', new Uint8Array(169)]));
    expect([record.seq, record.bytes.length]).toEqual([2n ** 64n - 1n, 300]);
  });
});

test("a packet's source is read whatever the name of the interface that it came by", () => {
  for (const zone of ['eth0', 'br-1a2b', 'eth0.5']) expect(canonical(`fe80::1%${zone}`)).toBe('fe80::1');
});
