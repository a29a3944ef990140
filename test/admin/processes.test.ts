import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { connectAdmin } from 'peerbus/admin';
import { expect, onTestFinished, test } from 'vitest';
import { folder } from '../support/folder.js';
import { project, ROOT } from '../support/programs.js';
import { client, start } from './nodes.js';

const NODE = `
  import { configure, createNode, inject, LocalNode } from 'peerbus';
  import { Admin, RpcRegistry } from 'peerbus/admin';
  class Stopper {
    constructor() {
      const node = inject(LocalNode);
      inject(RpcRegistry).addMethod('test.stop', () => void node.close());
    }
  }
  const node = await createNode({ dataDir: process.argv[2], plugins: [configure(Admin, { listen: 0 }), Stopper] });
  console.log(JSON.stringify(node.get(Admin).endpoints));`;

async function launch(dataDir: string) {
  const child = spawn(process.execPath, ['main.js', dataDir], {
    cwd: project({ 'main.js': NODE }),
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const [output] = await once(child.stdout, 'data');
  return { child, ...JSON.parse(output) };
}

test.each([
  ['in the data directory', 'short'],
  ['outside it', 'long'.repeat(30)],
])('the socket that a killed node leaves %s is cleared by the next', async (_, name) => {
  const dataDir = join(folder(), name);
  const { child, socket } = await launch(dataDir);
  child.kill('SIGKILL');
  await once(child, 'exit');
  expect(existsSync(socket)).toBe(true);
  await expect(connectAdmin({ dataDir })).rejects.toMatchObject({ code: 'ADMIN_UNREACHABLE' });

  const { node } = await start({}, { dataDir });
  expect(await (await client({ dataDir })).call('node.info')).toMatchObject({ id: node.id });
  await node.close();
  expect(existsSync(socket)).toBe(false);
});

test('a method can close the node, whose process then exits although clients are connected', async () => {
  const dataDir = folder();
  const { child, url } = await launch(dataDir);
  const exited = once(child, 'exit');
  await (await client({ dataDir, url })).subscribe('node.peerEvents', [], () => {});
  expect(await (await client({ dataDir })).call('test.stop')).toBeNull();
  expect(await exited).toEqual([0, null]);
});

test('peerbus/rpc bundles for a browser, and brings no server', async () => {
  const stdin = { contents: "export * from 'peerbus/rpc';", resolveDir: ROOT };
  const { metafile } = await build({ stdin, platform: 'browser', bundle: true, write: false, metafile: true });
  const files = Object.keys(metafile.inputs);
  expect(files.filter((file) => file.includes('plugins/rpc/'))).not.toEqual([]);
  expect(files.filter((file) => /plugins\/admin|\/(ws|jose|prom-client|json-rpc-2.0)\//.test(file))).toEqual([]);
});
