/** What this release does with what a later one has written. */

import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { Container } from 'inversify';
import { configure, createNode, message, parseAddress, Store, text } from 'peerbus';
import { Blobs } from 'peerbus/blobs';
import { dialogue, verifyReceipt } from 'peerbus/dialogue';
import { Discovery } from 'peerbus/discovery';
import { Discv4 } from 'peerbus/discv4';
import { Downloader } from 'peerbus/downloader';
import { createHeader, Eth } from 'peerbus/eth';
import { EthIdentity } from 'peerbus/eth-identity';
import { Kademlia } from 'peerbus/kademlia';
import { Reliable } from 'peerbus/reliable';
import { Seal } from 'peerbus/seal';
import { simulate } from 'peerbus/sim';
import { Snap } from 'peerbus/snap';
import { Trust } from 'peerbus/trust';
import { Validation } from 'peerbus/validation';
import { expect, test } from 'vitest';
import { peerbus } from '#proto/broadcast';
import { readBody } from '../../plugins/broadcast/envelope.js';
import { readConfigFile } from '../../src/cli/config/config-file.js';
import { MemoryStore } from '../../src/platform/memory-store.js';
import { folder } from '../support/folder.js';

const tooNew = expect.objectContaining({ code: 'FORMAT_TOO_NEW' });
const eth = configure(Eth, { network: { id: 1337, genesis: createHeader({}) } });

async function contentsOf(store: Store) {
  const entries = [];
  for await (const [key, value] of store.entries()) entries.push([key, Buffer.from(value).toString()]);
  return entries;
}

test.each(
  Object.entries({
    discovery: [Discovery],
    discv4: [Discv4],
    downloader: [Downloader],
    eth: [eth],
    'eth-identity': [configure(EthIdentity, { key: '01'.repeat(32) })],
    kademlia: [Kademlia],
    reliable: [Reliable],
    snap: [eth, Snap],
    trust: [Trust],
    validation: [Validation],
  }),
)('%s does not start on stored data of a later format, and leaves it alone', async (name, plugins) => {
  const store = new MemoryStore();
  await store.put(`${name}/format`, Buffer.from('2'));
  await store.put(`${name}/v2/record`, Buffer.from('new'));
  const before = await contentsOf(store);
  const container = new Container();
  container.bind(Store).toConstantValue(store);

  const starting = createNode({ container, plugins, logger: false }).then((node) => node.close());
  await expect(starting).rejects.toMatchObject({
    code: 'FORMAT_TOO_NEW',
    message: expect.stringContaining(`'${name}'`),
  });
  expect((await contentsOf(store)).filter(([key]) => key.startsWith(`${name}/`))).toEqual(before);
});

test('checkFormat tells a plugin which of its formats it has before it', async () => {
  const store = new MemoryStore();
  expect(await store.checkFormat(3)).toBe(1);
  await store.put('format', Buffer.from('3'));
  expect(await store.checkFormat(3)).toBe(3);
  await expect(store.checkFormat(2)).rejects.toEqual(tooNew);
  await store.put('format', Buffer.from('three'));
  await expect(store.checkFormat(3)).rejects.toMatchObject({ code: 'STORE_FAILED' });
});

test("a later release's unfinished fetch is kept", async () => {
  const home = folder();
  const part = join(home, 'copy.peerbus-part');
  const files = { data: 'chunks', proofs: 'peerbus-part\x02 and more' };
  mkdirSync(part);
  for (const [name, content] of Object.entries(files)) writeFileSync(join(part, name), content);
  writeFileSync(join(home, 'original'), 'the blob');

  await using node = await createNode({ plugins: [Blobs], logger: false });
  const hash = await node.get(Blobs).share(join(home, 'original'));
  await expect(node.get(Blobs).fetch(hash, join(home, 'copy'))).rejects.toEqual(tooNew);
  for (const [name, content] of Object.entries(files)) expect(readFileSync(join(part, name), 'utf8')).toBe(content);
});

test('a snapshot of a later version is refused, and one with more fields loads', async () => {
  const snapshot = await simulate({ seed: 1 }, (sim) => sim.add({ name: 'a' }).then(() => sim.snapshot()));
  await simulate({ seed: 1 }, async (sim) => {
    await expect(sim.load({ ...snapshot, version: 2 })).rejects.toEqual(tooNew);
    expect(sim.nodes).toEqual([]);
    await sim.load({ ...snapshot, more: 1, nodes: [{ ...snapshot.nodes[0], more: 1 }] });
    expect(sim.nodes).toEqual([sim.node('a')]);
  });
});

test('a sealed value and a receipt of a later version are told from forgeries', async () => {
  const Note = message('note', text());
  const versionTwo = Uint8Array.of(0x08, 2);
  await using node = await createNode({ plugins: [Seal] });
  expect(() => node.get(Seal).open(Note, versionTwo)).toThrow(tooNew);

  const steps = { sign: { by: 'a', from: 'open', to: 'done', receipt: true } };
  const Pact = dialogue('pact', { roles: ['a', 'b'], start: 'open', states: { open: {}, done: {} }, steps });
  expect(() => verifyReceipt(Pact, versionTwo)).toThrow(tooNew);
});

test('a published message with a later priority and more fields is read', () => {
  const author = new Uint8Array(32);
  const body = peerbus.broadcast.Body.encode({ author, name: 'note', codec: 'text', priority: 3 }).finish();
  const field15 = [15 << 3, 1];
  expect(readBody(Uint8Array.of(...body, ...field15))?.letter).toMatchObject({ name: 'note', priority: 'normal' });
});

test('a config file may state its version, and a later one is refused', async () => {
  const file = join(folder(), 'node.toml');
  const read = (version: string) => {
    writeFileSync(file, `version = ${version}\nnetwork = "a"\n`);
    return readConfigFile(file);
  };
  expect((await read('1')).value).toEqual({ network: 'a' });
  await expect(read('2')).rejects.toEqual(tooNew);
  await expect(read('"new"')).rejects.toMatchObject({ code: 'BAD_CONFIG' });
});

test('a dialer of a later protocol is told the version that the listener speaks', async () => {
  await using node = await createNode({ listen: 'tcp://127.0.0.1:0', logger: false });
  const socket = connect(parseAddress(node.addresses[0]).port, '127.0.0.1');
  socket.write(Buffer.from('\x89PBS\x02\x07noise/2', 'latin1'));
  expect(Buffer.concat(await socket.toArray()).toString('latin1')).toBe('\x89PBS\x01\x01');
});
