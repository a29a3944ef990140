import { inspect } from 'node:util';
import { configure, createNode, Identity, json, message, type NodeOptions, request, stream } from 'peerbus';
import { EnodeIdentity, formatEnode, keccak256, parseEnode, Rlpx, recoverPublicKey, rlp } from 'peerbus/rlpx';
import { describe, expect, test } from 'vitest';
import { folder } from '../support/folder.js';
import { fromHex, toHex } from '../support/vectors.js';
import { Count, Demo, Echo } from './nodes.js';

/** The curve's generator, whose secret is 1. */
const KEY =
  '79be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798483ada7726a3c4655da4fbfc0e1108a8fd17b448a68554199c47d08ffb10d4b8';

describe('schemas', () => {
  const Block = rlp(
    rlp.struct({
      header: rlp.raw,
      hashes: rlp.list(rlp.fixed(2), { max: 2 }),
      final: rlp.optional(rlp.bool),
      note: rlp.optional(rlp.text),
    }),
  );

  test('raw items stay encoded, and optional fields may be absent from the end', () => {
    const block = { header: fromHex('c20102'), hashes: [fromHex('aabb')] };
    expect(toHex(Block.encode(block))).toBe('c7c20102c382aabb');
    for (const value of [block, { ...block, final: false }, { ...block, final: true, note: 'é' }]) {
      expect(Block.decode(Block.encode(value))).toStrictEqual(value);
    }
  });

  test.each([
    [{ hashes: [fromHex('aabb'), fromHex('aa')] }, 'at hashes[1]: expected 2 bytes, but found 1'],
    [{ hashes: ['aabb'] }, 'at hashes[0]: expected a Uint8Array'],
    [{ header: fromHex('0102') }, 'at header: expected one encoded item'],
    [{ note: 'x' }, "at note: it cannot be sent without 'final'"],
    [{ final: 1 }, 'at final: expected true or false'],
  ])('%o is not encoded', (change, problem) => {
    expect(() => Block.encode({ header: fromHex('80'), hashes: [], ...change })).toThrow(problem);
  });

  test.each([
    ['c180', 'at hashes: an item is missing'],
    ['c28080', 'at hashes: expected a list'],
    ['cb80c982aabb82aabb82aabb', 'more than 2 items'],
    ['c380c002', 'at final: expected 0 or 1'],
    ['c380c000', 'leading zero'],
    ['c580c0808080', 'more than 4 items'],
    ['c280c000', 'bytes follow'],
    ['c380c0', 'cut short'],
  ])('%s is not decoded', (hex, problem) => {
    expect(() => Block.decode(fromHex(hex))).toThrow(problem);
  });

  test('numbers, items and depth are bounded', () => {
    for (const value of [-1, 0.5, 2 ** 53]) expect(() => rlp(rlp.uint).encode(value)).toThrow('safe integer');
    for (const value of [-1n, 2n ** 256n]) expect(() => rlp(rlp.bigint).encode(value)).toThrow('256 bits');
    expect(() => rlp(rlp.uint).decode(fromHex('8720000000000000'))).toThrow('too large');
    expect(() => rlp(rlp.item, { maxItems: 3 }).decode(fromHex('c3808080'))).toThrow('more than 3 items');
    let deep = fromHex('c0');
    for (let depth = 0; depth < 64; depth++) deep = rlp(rlp.list(rlp.raw)).encode([deep]);
    expect(() => rlp().decode(deep)).toThrow('nested more than 64');
  });

  test('a schema that cannot work fails where it is written', () => {
    expect(() => rlp.struct({ a: rlp.optional(rlp.uint), b: rlp.uint })).toThrow("'b' of rlp.struct() follows");
    expect(() => rlp.list(rlp.fixed)).toThrow('takes a schema');
    expect(() => rlp.struct({ b: rlp.uint, 1: rlp.uint })).toThrow('needs a name');
  });
});

describe('enodes', () => {
  test.each([
    [`enode://${KEY}@10.0.0.1:30303`, { host: '10.0.0.1', port: 30303, udpPort: 30303 }],
    [`enode://${KEY}@[::1]:1?discport=2`, { host: '::1', port: 1, udpPort: 2 }],
    [`enode://${KEY}@boot.example:0?discport=30301`, { host: 'boot.example', port: 0, udpPort: 30301 }],
  ])('%s is read and written', (text, parts) => {
    expect(parseEnode(` ${text.replace(KEY, KEY.toUpperCase())}\n`)).toEqual({ id: KEY, ...parts });
    expect(formatEnode(parseEnode(text))).toBe(text);
  });

  test.each([
    [`tcp://${KEY}@a:1`, 'does not start with enode://'],
    [`enode://${KEY}`, 'both a key and a host'],
    [`enode://${KEY.slice(2)}@a:1`, '126 hex digits'],
    [`enode://${KEY.slice(1)}z@a:1`, 'is not hex digits'],
    [`enode://${KEY.slice(0, -1)}9@a:1`, 'not a point on the curve'],
    [`enode://${KEY}@a`, 'no port'],
    [`enode://${KEY}@a:70000`, 'its port must be'],
    [`enode://${KEY}@a:1/path`, 'only ?discport='],
    [`enode://${KEY}@a:1?discport=x`, 'its discport must be'],
  ])('%s is refused', (text, problem) => {
    const message = expect.stringContaining(problem);
    expect(() => parseEnode(text)).toThrow(expect.objectContaining({ code: 'BAD_ADDRESS', message }));
  });
});

describe('the identity', () => {
  const idWith = async (options: NodeOptions) => {
    await using node = await createNode({ plugins: [Rlpx], ...options });
    return node.get(Rlpx).id;
  };

  test('lasts with the data directory, whatever the network', async () => {
    const dataDir = folder();
    const id = await idWith({ dataDir });
    expect(await idWith({ dataDir, network: 'other' })).toBe(id);
    expect(await idWith({})).not.toBe(id);
  });

  test('may be given, signs, and never shows its secret', async () => {
    const key = `0x${'1'.padStart(64, '0')}`;
    await using node = await createNode({ plugins: [configure(EnodeIdentity, { key })] });
    const identity = node.get(EnodeIdentity);
    const hash = keccak256(Uint8Array.of(1));
    expect(identity.id).toBe(KEY);
    expect(recoverPublicKey(hash, identity.sign(hash))).toEqual(fromHex(KEY));
    expect(recoverPublicKey(hash, new Uint8Array(65))).toBeUndefined();
    expect(() => identity.sign(Uint8Array.of(1))).toThrow('hash of 32 bytes');
    expect(inspect(identity, { showHidden: true, depth: 9 })).not.toMatch(/secret|pair/i);
    await expect(idWith({ plugins: [configure(EnodeIdentity, { key: 'f'.repeat(64) })] })).rejects.toThrow(
      /must be a secp256k1 secret of 32 bytes, or 64 hex digits\.$/,
    );
  });

  test('cannot be derived again by another plugin', async () => {
    await using node = await createNode({ plugins: [Rlpx] });
    expect(() => node.get(Identity).derive('rlpx/secp256k1/1')).toThrow('has been given out');
  });

  test('is the id in an enode that is advertised', async () => {
    const options = { listen: 'enode://127.0.0.1:0', advertise: 'enode://node.example:30303', plugins: [Rlpx] };
    await using node = await createNode(options);
    expect(node.addresses).toEqual([`enode://${node.get(Rlpx).id}@node.example:30303`]);
  });
});

const Own = message('own', rlp());
const Ask = request('ask', json(), json());

test.each([
  [{ name: 'much-too-long' }, '1 to 8 ASCII'],
  [{ version: undefined }, "'version'"],
  [{ name: 'demo', version: 1 }, 'added twice'],
  [{ length: 2, messages: { 2: Own } }, 'not from 0 to 1'],
  [{ messages: { 0: stream('file') } }, 'under the code 0'],
  [{ messages: { 0: Own, 1: Own } }, 'under two codes'],
  [{ messages: { 0: Count } }, 'as another capability does'],
  [{ name: 'demo', messages: { 0: message('demo/count', rlp()) } }, 'give each shape a name'],
  [{ name: 'demo', messages: { 0: Echo } }, 'no code for the reply'],
  [{ name: 'demo', messages: { 0: Echo.reply } }, 'but not the request'],
  [{ messages: { 0: Ask, 1: Ask.reply } }, 'needs rlp() codecs'],
])('a capability that cannot work is refused (%#)', async (change, problem) => {
  await using node = await createNode({ plugins: [Demo] });
  expect(() => node.get(Rlpx).addCapability({ name: 'new', version: 2, messages: {}, ...change })).toThrow(problem);
});
