import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { createKeyFile } from 'peerbus';
import { expect, test, vi } from 'vitest';
import { simCommand } from '../../src/cli/sim/command.js';
import { workplace } from './command.js';

vi.setConfig({ testTimeout: 180_000 });
const eventually = (check: () => unknown) => vi.waitFor(check, { timeout: 60_000, interval: 50 });

const GREETER = `
import { plugin } from 'peerbus';
import { rpc } from 'peerbus/rpc';

@plugin({ name: 'greeter', version: 1 })
export class Greeter {
  @rpc()
  greet(name: string, times: number): string {
    return \`hello \${name}\`.repeat(times);
  }
}`;

test('the node subcommands find the service by themselves, and drive it', async () => {
  const { folder, run, serve, start } = workplace({ 'greeter.ts': GREETER });
  const { peersOf } = await serve('--nodes', '2', '--topology', 'chain', '--plugin', './greeter.ts');
  const said = async (...args) => {
    const { code, stdout, stderr } = await run('node', ...args);
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    return stdout;
  };
  const { id } = await createKeyFile(join(folder, 'alice.key'));
  const mistyped = await run('node', 'create', '--key-file', 'alcie.key');
  expect(mistyped).toMatchObject({ code: 2, stderr: expect.stringContaining('BAD_KEY_FILE') });

  expect(await said('create', '--name', 'alice', '--key-file', 'alice.key', '--plugins', 'Greeter')).toBe('alice\n');
  const watcher = start('node', 'rpc', 'alice', 'node.peerEvents', '--subscribe');
  await eventually(() => expect(watcher.output.stderr).toMatch(/Subscribed/));
  expect(await said('connect', 'alice', 'node-1')).toBe('alice is connected to node-1.\n');
  expect(await said('show', 'alice')).toMatch(new RegExp(`^id +${id}$[^]*^peer +node-1 \\(outbound\\)$`, 'm'));
  expect(await said('rpc', 'alice', 'greeter.greet', 'you', '2')).toBe('"hello youhello you"\n');
  await said('disconnect', 'alice', 'node-1');
  expect(await peersOf('alice')).toEqual([]);
  await eventually(() => expect(watcher.output.stdout.trim().split('\n')).toHaveLength(2));

  expect(await said('stop', 'alice')).toBe('alice is stopped.\n');
  expect(await watcher.exited).toBe(3);
  expect(await said('crash', 'node-2')).toBe('node-2 is crashed.\n');
  expect(JSON.parse(await said('start', 'alice', '--json'))).toMatchObject({ id, state: 'running' });
  expect(await said('list')).toMatch(
    /^NAME +ID +STATE +PLUGINS\nnode-1 .*\nnode-2 +\w{8} +crashed +Broadcast, Greeter\nalice/,
  );
  expect(await run('node', 'show', 'alcie')).toMatchObject({
    code: 4,
    stderr: expect.stringMatching(/Did you mean 'alice'/),
  });
});

test('show, url, events, snapshot and load work until a signal ends the service', async () => {
  const { folder, run, serve, start } = workplace();
  const { page, url, call, child, exited } = await serve('--nodes', '3', '--topology', 'ring', '--seed', 'x');
  const signpost = join(folder, 'data/simulator/service.json');
  expect(page).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/ui#token=[\w.-]+$/);
  expect(statSync(signpost).mode & 0o777).toBe(0o600);

  const shown = await run('show', '--url', page, '--data-dir', 'elsewhere');
  expect(shown.stdout).toMatch(/^seed +x$[\s\S]*^nodes +3 running of 3\nlinks +3$/m);
  const { token } = JSON.parse((await run('url', '--json')).stdout);
  expect((await fetch(`${url}/?token=${token}`)).status).toBe(200);
  expect(await run('serve')).toMatchObject({ code: 1, stderr: expect.stringMatching(/DATA_DIR_LOCKED/) });

  const events = start('events', '--current', '--filter', 'node,link');
  await eventually(() => expect(events.output.stdout).toMatch(/link connect node-1 → node-2\n/));
  await call('POST /nodes', { name: '\x1b[2Jwiper' });
  await eventually(() => expect(events.output.stdout).toContain('node start \\u{1b}[2Jwiper\n'));

  // As PowerShell saves it.
  writeFileSync(join(folder, 'net.json'), `\uFEFF${(await run('snapshot')).stdout}`, 'utf16le');
  await call('POST /reset');
  expect(await run('load', 'net.json')).toMatchObject({ code: 0, stdout: 'Loaded 4 nodes and 3 links.\n' });

  child.kill('SIGTERM');
  expect([await exited, await events.exited, existsSync(signpost)], events.output.stderr).toEqual([0, 3, false]);
  expect(await run('show')).toMatchObject({
    code: 3,
    stderr: expect.stringMatching(/peerbus sim serve.*ADMIN_UNREACHABLE/),
  });
});

test('every subcommand and flag has a place in the docs', () => {
  const docs = readFileSync(new URL('../../docs/simulator-service.md', import.meta.url), 'utf8');
  const program = new Command();
  simCommand(program);
  const wordsOf = (command: Command, path: string): string[] =>
    command.commands.length > 0
      ? command.commands.flatMap((each) => wordsOf(each, `${path} ${each.name()}`.trim()))
      : [`\`${path}`, ...command.options.map(({ long }) => long)];
  expect(wordsOf(program, '').filter((word) => !docs.includes(word))).toEqual([]);
});
