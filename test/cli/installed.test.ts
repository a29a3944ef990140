// The package is unpacked as npm does it, with the checkout's copies of what it depends on, so no registry is needed.
// test/system/command.test.ts does the same after a real `npm install`.
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { ROOT, sandbox } from './command.js';
import { runTwoNodes } from './two-nodes.js';

const { exec, path, peerbus, write } = sandbox();
const manifestIn = (folder: string) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
let bin: string;

async function install(tarball: string, project: string, tools: string[] = []) {
  const modules = join(project, 'node_modules');
  mkdirSync(join(modules, 'peerbus'), { recursive: true });
  mkdirSync(join(modules, '.bin'));
  const unpacked = await exec(['tar', 'xzf', tarball, '--strip-components=1', '-C', join(modules, 'peerbus')]).ended;
  expect(unpacked).toMatchObject({ code: 0, stderr: '' });
  const { dependencies, bin } = manifestIn(join(modules, 'peerbus'));
  for (const name of [...Object.keys(dependencies), ...tools]) {
    mkdirSync(dirname(join(modules, name)), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules', name), join(modules, name));
  }
  for (const name of ['tsc', 'tsx']) symlinkSync(join(ROOT, 'node_modules/.bin', name), join(modules, '.bin', name));
  symlinkSync(join(modules, 'peerbus', bin.peerbus), join(modules, '.bin/peerbus'));
  chmodSync(join(modules, '.bin/peerbus'), 0o755);
  return join(modules, '.bin/peerbus');
}

beforeAll(async () => {
  const packed = await exec(['npm', 'pack', '--ignore-scripts', '--offline', '--silent', ROOT]).ended;
  expect(packed).toMatchObject({ code: 0 });
  bin = await install(path(`peerbus-${manifestIn(ROOT).version}.tgz`), path('app'));
});

test('two nodes find each other, one hears what the other publishes, and curl reads the metrics', () =>
  runTwoNodes(bin));

test('new writes a project whose simulator test passes, and whose config file runs', async () => {
  const project = path('HighScores');
  expect(await exec([bin, 'new', 'HighScores']).ended).toMatchObject({ code: 0, stdout: `${project}\n` });
  const { name, dependencies, devDependencies } = manifestIn(project);
  expect(name).toBe('high-scores');
  const ownBin = await install(
    join(project, dependencies.peerbus.replace('file:', '')),
    project,
    Object.keys(devDependencies),
  );

  const tested = await exec(['npm', 'test', '--offline', '--prefix', project]).ended;
  expect(tested).toMatchObject({ code: 0, stdout: expect.stringMatching(/pass 2/) });

  const config = ['--config', 'HighScores/peerbus.toml'];
  const running = exec([ownBin, 'run', ...config]);
  await running.printed(/^tcp:/);
  const published = await exec([ownBin, 'publish', ...config, 'high-scores/note', 'hello']).ended;
  expect(published).toMatchObject({ code: 0, stderr: expect.stringContaining('has no peers') });
  await running.printed(/"note":"hello"/, 'stderr');
});

test('new leaves a folder that has files alone, and refuses a name that no package can have', async () => {
  write('taken/notes.txt', 'mine');
  expect(await peerbus('new taken')).toMatchObject({ code: 2, stderr: expect.stringContaining('no empty folder') });
  expect(readdirSync(path('taken'))).toEqual(['notes.txt']);
  expect(await peerbus(['new', "it's"])).toMatchObject({ code: 2, stderr: expect.stringContaining('cannot name') });
  expect(existsSync(path("it's"))).toBe(false);
});
