import { expect, test } from 'vitest';
import { sandbox } from '../cli/command.js';
import { runTwoNodes } from '../cli/two-nodes.js';

test('a new project installs with npm, passes its test, and has a command that runs a network', async () => {
  const { peerbus, exec, path } = sandbox();
  expect(await peerbus('new notes')).toMatchObject({ code: 0 });
  // npm needs this machine's own settings and cache. peerbus itself never sees them.
  const npm = (...args: string[]) => exec(['npm', ...args, '--prefix', path('notes')], { env: process.env }).ended;
  const install = () => npm('install', '--prefer-offline', '--no-audit', '--no-fund');
  let installed = await install();
  // npm gives up on a download that breaks midway.
  for (let left = 3; left > 0 && installed.stderr.includes('npm error network'); left--) installed = await install();
  expect(installed).toMatchObject({ code: 0 });
  expect(await npm('test')).toMatchObject({ code: 0, stdout: expect.stringMatching(/pass 2/) });
  await runTwoNodes(path('notes/node_modules/.bin/peerbus'));
});
