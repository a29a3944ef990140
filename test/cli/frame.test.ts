import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { afterEach, expect, test, vi } from 'vitest';
import { COMMANDS } from '../../src/cli/commands/index.js';
import { FIELD_NAMES } from '../../src/cli/config/fields.js';
import { jsonLine } from '../../src/cli/output.js';
import { withProgress } from '../../src/cli/progress.js';
import { MAIN, ROOT, sandbox } from './command.js';

const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');
const { peerbus, exec } = sandbox({
  'spy.mjs': `import { register } from 'node:module';
    register('data:text/javascript,import { writeSync } from "node:fs"; export const load = (url, context, next) => (writeSync(2, url + " "), next(url, context));');`,
});

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

test("--version prints the package's version", async () => {
  const { version } = JSON.parse(read('package.json'));
  expect(await peerbus('--version')).toEqual({ code: 0, stdout: `${version}\n`, stderr: '' });
});

test('--help has examples, and loads no plugin and no package but commander', async () => {
  const { code, stdout, stderr } = await exec([process.execPath, '--import', './spy.mjs', MAIN, '--help']).ended;
  expect(code).toBe(0);
  expect(stdout).toMatch(/Examples:\n {2}peerbus run/);
  expect([...new Set(stderr.match(/(?<=node_modules\/|dist\/plugins\/)[^/]+/g))]).toEqual(['commander']);
});

test('every subcommand has examples and a place in the docs, and so has every setting', () => {
  const program = new Command();
  for (const register of COMMANDS) register(program);
  const names = readdirSync(join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
  const docs = names.map((name) => read(`docs/${name}`)).join('');
  for (const command of program.commands) {
    expect(read('docs/command.md').includes(`| \`${command.name()}`), `a row for ${command.name()}`).toBe(true);
    if (command.commands.length > 0) continue;
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help).toContain('Examples:');
    for (const { long } of command.options) expect(docs.includes(String(long)), long).toBe(true);
  }
  for (const name of FIELD_NAMES) expect(read('docs/configuration.md')).toContain(`| \`${name}\` |`);
});

test.each([
  ['pers', "Unknown command 'pers'. Did you mean peers?"],
  ['run --passphrase=hunter2', "Unknown option '--passphrase'."],
  ['ping --count many 127.0.0.1:1', 'It must be a whole number from 1'],
])('`%s` is one line of usage error', async (args, text) => {
  const { code, stdout, stderr } = await peerbus(args);
  expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
  expect(stderr).toMatch(/^peerbus: .*\[BAD_USAGE\]\n$/);
  expect(stderr).toContain(text);
  expect(stderr).not.toContain('hunter2');
});

test('under --json an error is JSON, and PEERBUS_DEBUG adds its stack', async () => {
  const { code, stderr } = await peerbus('publish --json', { env: { PEERBUS_DEBUG: '1' } });
  const [first, ...stack] = stderr.split('\n');
  expect(code).toBe(2);
  expect(JSON.parse(first)).toEqual({ error: { code: 'BAD_USAGE', message: expect.stringContaining("'type'") } });
  expect(stack.join('\n')).toMatch(/^ +at /m);
});

test.skipIf(!existsSync('/dev/full'))('a full disk under stdout is a failure', async () => {
  const { code, stderr } = await exec(['sh', '-c', 'exec "$0" "$1" --version >/dev/full', process.execPath, MAIN])
    .ended;
  expect(code).toBe(1);
  expect(stderr).toMatch(/^peerbus: .*ENOSPC.*\n$/);
});

test('JSON output holds nothing that a terminal obeys, and parses to the same value', () => {
  const text = '\x1b[2J\x9b\u202e\u2028\u{e0041}é';
  expect(jsonLine(text)).toMatch(/^[ -~]+é"\n$/);
  expect(JSON.parse(jsonLine(text))).toBe(text);
});

test('progress is drawn on a terminal only, and is wiped at the end', async () => {
  vi.useFakeTimers();
  vi.stubEnv('TERM', 'xterm');
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  const { isTTY } = process.stderr;
  const drawn = async (onTerminal: boolean) => {
    process.stderr.isTTY = onTerminal;
    await withProgress('Working', async (show) => {
      await vi.advanceTimersByTimeAsync(1000);
      show('Half \x07', 0.5);
      await vi.advanceTimersByTimeAsync(100);
    });
    process.stderr.isTTY = isTTY;
    return write.mock.calls.splice(0).map(([text]) => text);
  };
  expect(await drawn(false)).toEqual([]);
  expect((await drawn(true)).slice(-3)).toEqual([
    expect.stringContaining('Working (1 s)'),
    expect.stringContaining('█░░░░░░░░░░░░  50% Half \\u{7}'),
    '\r\x1b[K',
  ]);
});
