import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Worker } from 'node:worker_threads';
import { createNode, Store } from 'peerbus';
import { expect, onTestFinished, test } from 'vitest';
import { folder } from '../support/folder.js';
import { node, project } from '../support/programs.js';
import { idWith } from './identity.js';

const programs = project({
  'try.js': `
    import { parentPort, workerData } from 'node:worker_threads';
    import { createNode } from 'peerbus';
    const started = createNode({ dataDir: workerData ?? process.argv[2] });
    const outcome = await started.then((node) => node.close().then(() => 'started'), (error) => error.code);
    if (parentPort) parentPort.postMessage(outcome);
    else console.log(outcome);`,
  'write.js': `
    import { createNode, Store } from 'peerbus';
    const node = await createNode({ dataDir: process.argv[2] });
    console.log(node.id);
    for (let n = Number(process.argv[3]); n < 1e6; n++) {
      const value = new Uint8Array(3000).fill(n);
      await node.get(Store).write([{ key: 'a' + n, value }, { key: 'b' + n, value }]);
      console.log(n);
    }`,
  'full.js': `
    import { execFileSync } from 'node:child_process';
    import { createNode, Store } from 'peerbus';
    const limitFiles = (size) => execFileSync('prlimit', ['--pid', String(process.pid), '--fsize=' + size + ':']);
    const node = await createNode({ dataDir: process.argv[2] });
    const put = (key) => node.get(Store).put(key, new Uint8Array(3000)).then(() => 'ok', (error) => error.code);
    console.log(await put('before'));
    limitFiles(4000);
    console.log(await put('torn'), await put('still full'), (await node.get(Store).get('before')).length);
    limitFiles('unlimited');
    console.log(await put('after'));
    await node.close();`,
  'unprivileged.js': `
    import { createNode } from 'peerbus';
    const [warmUp, ...folders] = process.argv.slice(2);
    // All code is loaded first, since another user may not be able to read it.
    await (await createNode({ dataDir: warmUp })).close();
    if (process.getuid() === 0) process.setuid(65534);
    for (const dataDir of folders) await createNode({ dataDir }).catch((error) => console.log(error.code, error.message));`,
  'loaded.js': `
    import { createRequire } from 'node:module';
    import { createNode } from 'peerbus';
    for (const options of [{}, { dataDir: process.argv[2] }]) {
      await createNode(options);
      console.log(Object.keys(createRequire(import.meta.url).cache).some((file) => file.includes('classic-level')));
    }`,
});

test('SIGKILL leaves no lock, loses no write that had resolved, and splits no batch', async () => {
  const dataDir = folder();
  const ids = new Set<string>();
  let confirmed = 0;
  for (const goal of [20, 300]) {
    const child = spawn(process.execPath, ['write.js', dataDir, `${confirmed}`], { cwd: programs });
    onTestFinished(() => void child.kill('SIGKILL'));
    const exited = once(child, 'exit');
    for await (const line of createInterface(child.stdout)) {
      if (line.length === 64) {
        ids.add(line);
        await expect(createNode({ dataDir })).rejects.toMatchObject({ code: 'DATA_DIR_LOCKED' });
      } else {
        confirmed = Number(line) + 1;
        if (confirmed >= goal) child.kill('SIGKILL');
      }
    }
    expect(await exited).toEqual([null, 'SIGKILL']);

    await using survivor = await createNode({ dataDir });
    expect([...ids]).toEqual([survivor.id]);
    const found: Record<string, number> = { a: 0, b: 0 };
    for await (const [key, value] of survivor.get(Store).entries()) {
      if (value.length === 3000 && value[2999] === Number(key.slice(1)) % 256) found[key[0]]++;
    }
    expect(found.a).toBeGreaterThanOrEqual(confirmed);
    expect(found.b).toBe(found.a);
  }
});

test('attempts from this thread and from another do not undo the lock for other processes', async () => {
  const dataDir = folder();
  const holder = await createNode({ dataDir });
  await expect(createNode({ dataDir })).rejects.toMatchObject({ code: 'DATA_DIR_LOCKED' });
  const worker = new Worker(join(programs, 'try.js'), { workerData: dataDir, execArgv: [] });
  expect(await once(worker, 'message')).toEqual(['DATA_DIR_LOCKED']);
  expect(await node(['try.js', dataDir], programs)).toMatchObject({ code: 0, stdout: 'DATA_DIR_LOCKED\n' });
  await holder.close();
  expect(await node(['try.js', dataDir], programs)).toMatchObject({ code: 0, stdout: 'started\n' });
  expect(await idWith({ dataDir })).toBe(holder.id);
});

test('a folder that cannot be written, or made, is an error that names it', async () => {
  const readOnly = folder();
  chmodSync(readOnly, 0o555);
  const folders = [readOnly, join(readOnly, 'below')];
  const { stdout } = await node(['unprivileged.js', folder(), ...folders], programs);
  const expected = folders.map((path) => expect.stringContaining(`DATA_DIR_UNUSABLE Cannot use ${path} as`));
  expect(stdout.trim().split('\n')).toEqual(expected);
  expect(stdout).toContain('permission denied');
});

test('LevelDB loads only for a dataDir, and keeps no process alive', async () => {
  expect(await node(['loaded.js', folder()], programs)).toMatchObject({ code: 0, stdout: 'false\ntrue\n' });
});

test('a full disk can still be read, and what is written once it has room is there after a restart', async (context) => {
  if (!existsSync('/usr/bin/prlimit')) context.skip('It needs prlimit, of util-linux.');
  const dataDir = folder();
  expect((await node(['full.js', dataDir], programs)).stdout).toBe('ok\nSTORE_FAILED STORE_FAILED 3000\nok\n');
  await using restarted = await createNode({ dataDir });
  const keys = [];
  for await (const [key] of restarted.get(Store).entries()) keys.push(key.split('/').at(-1));
  expect(keys).toEqual(['after', 'before']);
});
