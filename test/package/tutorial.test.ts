// Follows docs/tutorial.md as a reader would. test/docs.test.ts checks the types of its files.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { buildSync } from 'esbuild';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { blocksOf, manual } from '../support/markdown.js';
import { node, project, TSX } from '../support/programs.js';

const blocks = blocksOf(manual().get('docs/tutorial.md'));
const folder = project(Object.fromEntries(blocks.filter(({ file }) => file).map(({ file, code }) => [file, code])));

/** Runs a command of the tutorial in a process of its own, on files compiled beforehand, which halves its cost. */
function terminal(command: string) {
  const child = spawn(process.execPath, command.replace('$ npx tsx main.ts', 'out/main.js').split(' '), {
    cwd: folder,
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const exit = once(child, 'exit');
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return {
    type: (line: string) => child.stdin.write(`${line}\n`),
    read: async () => (await lines.next()).value,
    end: () => {
      child.stdin.end();
      return exit;
    },
  };
}

const patternOf = (shown: string) => new RegExp(`^${shown.replaceAll('.', '\\.').replaceAll('…', '\\w+')}$`);

beforeAll(async () => {
  expect(await node(['scripts/build.mjs'])).toMatchObject({ code: 0, stdout: '' });
});

test('its simulator test passes under tsx', async () => {
  const { code, stdout } = await node([...TSX, '--test-reporter=tap', 'shelf.test.ts'], folder);
  expect(stdout).toContain('# pass 1');
  expect(code).toBe(0);
});

test('its three processes print what it shows, and one rejoins with no address', async () => {
  buildSync({ absWorkingDir: folder, entryPoints: ['*.ts'], outdir: 'out', target: 'es2022' });
  execFileSync('sh', ['notes.sh'], { cwd: folder });
  const started = [];
  for (const { code } of blocks.filter(({ language }) => language === 'console')) {
    const [command, ready, word, answer] = code.trim().split('\n');
    const shell = terminal(command.replace('ADDRESS', started[0]?.address));
    const greeting = await shell.read();
    expect(greeting).toMatch(patternOf(ready));
    started.push({ shell, address: greeting.split(' ').at(-1) });
    if (!word) continue;
    shell.type(word);
    expect(await shell.read()).toMatch(patternOf(answer));
  }
  expect(started).toHaveLength(3);
  const [ann, bob, cy] = started;

  expect(await cy.shell.end()).toEqual([0, null]);
  const again = terminal('$ npx tsx main.ts cy');
  expect(await again.read()).toContain(cy.address.split('@')[0]);
  again.type('leeks');
  expect(await again.read()).toContain('soup.txt');

  for (const shell of [again, bob.shell, ann.shell]) expect(await shell.end()).toEqual([0, null]);
});
