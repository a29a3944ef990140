import {
  chmodSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join, relative } from 'node:path';
import { createNode, inject, LocalNode, plugin, Store } from 'peerbus';
import { simulate } from 'peerbus/sim';
import { expect, onTestFinished, test, vi } from 'vitest';
import * as browser from '../../src/platform/browser.js';
import { folder } from '../support/folder.js';
import { recordingLogger } from '../support/world.js';
import { ID, idWith, SECRET } from './identity.js';

const ONE = Uint8Array.of(1);
const modeOf = (path: string) => statSync(path).mode & 0o777;

test('a new folder is private, and keeps its id', async () => {
  const dataDir = join(folder(), 'deep', 'ünï 😀', 'node');
  const { logger, lines } = recordingLogger();
  const id = await idWith({ dataDir });
  expect([modeOf(dataDir), modeOf(join(dataDir, 'key'))]).toEqual([0o700, 0o600]);
  expect(readdirSync(dataDir).sort()).toEqual(['format', 'key', 'last-id', 'lock', 'store']);
  expect([await idWith({ dataDir, logger }), lines]).toEqual([id, []]);
  expect(await idWith({ dataDir: folder() })).not.toBe(id);
});

test('node.dataDir is absolute, with ~ expanded, from the constructors of plugins on', async () => {
  const home = folder();
  vi.stubEnv('HOME', home);
  onTestFinished(() => void vi.unstubAllEnvs());
  class Curious {
    path = inject(LocalNode).dataDir;
  }
  for (const dataDir of ['~/a', relative('.', join(home, 'a'))]) {
    await using node = await createNode({ dataDir, plugins: [Curious] });
    expect(node.get(Curious).path).toBe(join(home, 'a'));
  }
  await using node = await createNode();
  expect(node.dataDir).toBeUndefined();
});

test('a given key wins and is never written, and a change of id is logged', async () => {
  const dataDir = folder();
  expect(await idWith({ dataDir, key: SECRET })).toBe(ID);
  expect(existsSync(join(dataDir, 'key'))).toBe(false);

  const { logger, matching } = recordingLogger();
  const own = await idWith({ dataDir, logger });
  expect(matching(/^warn .*written by the node d75a9801/)).toHaveLength(1);
  expect(await idWith({ dataDir, key: SECRET })).toBe(ID);
  expect(await idWith({ dataDir })).toBe(own);
});

test('a key file that others can read is used, with a warning', async () => {
  const dataDir = folder();
  writeFileSync(join(dataDir, 'key'), SECRET);
  chmodSync(join(dataDir, 'key'), 0o644);
  const { logger, lines } = recordingLogger();
  expect(await idWith({ dataDir, logger })).toBe(ID);
  expect(lines).toEqual([expect.stringContaining('chmod 600')]);
});

test('of many nodes that start at once, under any name for the folder, one gets it until it closes', async () => {
  const [dataDir, alias] = [folder(), join(folder(), 'alias')];
  symlinkSync(dataDir, alias);
  const names = [dataDir, alias, `${dataDir}/`, join(alias, '.'), dataDir];
  const results = await Promise.allSettled(names.map((name) => createNode({ dataDir: name })));
  const codes = results.flatMap((each) => (each.status === 'rejected' ? [each.reason.code] : []));
  expect(codes).toEqual(Array(4).fill('DATA_DIR_LOCKED'));
  const [node] = results.flatMap((each) => (each.status === 'fulfilled' ? [each.value] : []));
  await expect(createNode({ dataDir })).rejects.toThrow(dataDir);
  await node.close();
  expect(await idWith({ dataDir })).toBe(node.id);
});

class FailsToBuild {
  constructor() {
    throw new Error('no');
  }
}
class FailsToStart {
  startup = () => Promise.reject(new Error('no'));
}
class FailsWhenReady {
  ready = () => Promise.reject(new Error('no'));
}

test.each([
  ['BAD_ADDRESS', { listen: 'nowhere' }],
  ['BAD_OPTION', { limits: { maxPeer: 1 } }],
  ['BAD_OPTION', { key: 'short' }],
  ['BAD_OPTION', { key: SECRET, passphrase: 'unused' }],
  ['BAD_OPTION', { passphrase: '' }],
  ['KEY_NOT_ENCRYPTED', { passphrase: 'late' }],
  ['PLUGIN_FAILED', { plugins: [FailsToBuild] }],
  ['PLUGIN_FAILED', { plugins: [FailsToStart] }],
  ['PLUGIN_FAILED', { plugins: [FailsWhenReady] }],
])('a start that fails with %s releases the lock: %#', async (code, options) => {
  const dataDir = folder();
  const id = await idWith({ dataDir });
  await expect(createNode({ dataDir, ...options })).rejects.toMatchObject({ code });
  expect(await idWith({ dataDir })).toBe(id);
});

test.each([{ passphrase: 'hunter2' }, { dataDir: '' }, { dataDir: folder, passphrase: 1234 }])(
  'options that make no sense are refused: %#',
  async (options) => {
    await expect(createNode(options as never)).rejects.toMatchObject({ code: 'BAD_OPTION' });
  },
);

test('a passphrase of the wrong kind is not shown', async () => {
  const error = await createNode({ dataDir: folder(), passphrase: 271828 as never }).catch((thrown) => thrown);
  expect(error.code).toBe('BAD_OPTION');
  expect(error.message).not.toContain('271828');
});

test('a path that is a file, or lies under one, is refused and left alone', async () => {
  const file = join(folder(), 'notes');
  writeFileSync(file, 'mine');
  for (const dataDir of [file, join(file, 'below')]) {
    const message = expect.stringContaining(dataDir);
    await expect(createNode({ dataDir })).rejects.toMatchObject({ code: 'DATA_DIR_UNUSABLE', message });
  }
  expect(readFileSync(file, 'utf8')).toBe('mine');
});

test.each([
  ['FORMAT_TOO_NEW', 'peerbus data directory, format 2\nand more\n'],
  ['DATA_DIR_DAMAGED', 'something else'],
])('a folder of another format is %s, and is not touched', async (code, text) => {
  const dataDir = folder();
  writeFileSync(join(dataDir, 'format'), text);
  await expect(createNode({ dataDir })).rejects.toMatchObject({ code, message: expect.stringContaining(dataDir) });
  expect([readdirSync(dataDir), readFileSync(join(dataDir, 'format'), 'utf8')]).toEqual([['format'], text]);
});

test.each([
  ['is lost', (file: string) => rmSync(file)],
  ['is garbled', (file: string) => writeFileSync(file, 'junk')],
  ['points nowhere', (file: string) => writeFileSync(file, 'MANIFEST-999999\n')],
])('a database whose CURRENT file %s is an error, and none of its data goes', async (_, harm) => {
  const dataDir = folder();
  const node = await createNode({ dataDir });
  await node.get(Store).put('kept', ONE);
  await node.close();
  const current = join(dataDir, 'store', 'CURRENT');
  const good = readFileSync(current);
  harm(current);
  await expect(createNode({ dataDir })).rejects.toMatchObject({ code: 'DATA_DIR_DAMAGED' });
  writeFileSync(current, good);
  await using mended = await createNode({ dataDir });
  expect(await mended.get(Store).get('kept')).toEqual(ONE);
});

test("a named plugin finds its data under any class name, and no other plugin's", async () => {
  const dataDir = folder();
  class Keeper {
    store = inject(Store);
  }
  @plugin({ name: 'ledger' })
  class Ledger extends Keeper {}
  @plugin({ name: 'ledger' })
  class Minified extends Keeper {}

  const first = await createNode({ dataDir, plugins: [Ledger] });
  await first.get(Ledger).store.put('total', ONE);
  await first.close();
  await using node = await createNode({ dataDir, plugins: [Minified, Keeper] });
  expect(await node.get(Minified).store.get('total')).toEqual(ONE);
  expect(await node.get(Keeper).store.get('total')).toBeUndefined();
});

test.each(['from outside', 'in startup', 'in ready'])('the store outlasts cleanup when closed %s', async (when) => {
  const dataDir = folder();
  class Saver {
    store = inject(Store);
    node = inject(LocalNode);
    startup = () => when === 'in startup' && this.node.close();
    ready = () => when === 'in ready' && this.node.close();
    async cleanup() {
      await this.store.put('awaited', ONE);
      this.store.put('not awaited', ONE);
    }
  }
  await createNode({ dataDir, plugins: [Saver] }).then(
    (node) => node.close(),
    (error) => expect([when, error.code]).toEqual(['in startup', 'NODE_CLOSED']),
  );
  await using node = await createNode({ dataDir });
  expect(await node.get(Store).get('Saver/awaited')).toEqual(ONE);
  expect(await node.get(Store).get('Saver/not awaited')).toEqual(ONE);
});

test('in the simulator, dataDir touches no disk', async () => {
  const parent = folder();
  await simulate({ seed: 1 }, async (sim) => {
    const node = await sim.add({ dataDir: join(parent, 'node'), passphrase: 'unused' });
    expect(node.dataDir).toBeUndefined();
  });
  expect(readdirSync(parent)).toEqual([]);
});

test('in a browser, all that needs a disk is UNSUPPORTED', async () => {
  for (const call of [browser.openDataDirectory, browser.readKeyFile, browser.createKeyFile]) {
    await expect(call()).rejects.toMatchObject({ code: 'UNSUPPORTED', message: expect.stringContaining('browser') });
  }
});
