import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { KCP } from '../../plugins/kcp/dialect.js';
import { bare, exchange, lossy, rest } from '../arq/bare.js';
import { pattern } from '../arq/path.js';

/** Where Debian puts Go libraries. */
const GOPATH = '/usr/share/gocode';
const present = existsSync(`${GOPATH}/src/github.com/xtaci/kcp-go`) && spawnSync('go', ['version']).status === 0;
let program: string;

beforeAll(() => {
  if (!present) return;
  const folder = mkdtempSync(join(tmpdir(), 'kcp-cat-'));
  program = join(folder, 'kcp-cat');
  const source = fileURLToPath(new URL('programs/kcp-cat.go', import.meta.url));
  execFileSync('go', ['build', '-o', program, source], { env: { ...process.env, GOPATH, GO111MODULE: 'off' } });
  return () => rmSync(folder, { recursive: true });
}, 180_000);

beforeEach(({ skip }) => skip(!present, 'It needs the packages golang-go and golang-github-xtaci-kcp-dev.'));

function kcpGo(size: number, ...args: string[]) {
  const child = spawn(program, args);
  onTestFinished(() => {
    child.stdin.destroy();
    child.kill();
  });
  child.stdin.write(pattern(size));
  return child;
}

const ROLES = {
  async 'as the dialer'(mode, via, size) {
    const child = kcpGo(size, mode, 'listen');
    const [port] = await once(child.stderr, 'data');
    return { child, pipe: await (await bare(KCP)).dial(await via(Number(port))) };
  },
  async 'as the listener'(mode, via, size) {
    const { port, first } = await (await bare(KCP)).listen();
    return { child: kcpGo(size, mode, 'dial', String(await via(port))), pipe: await first };
  },
};

describe.each(Object.entries(ROLES))('%s', (_, open) => {
  test.each([
    ['its default settings', 'plain', (port) => port, 30_000],
    ['its fast settings', 'fast', (port) => port, 3_000_000],
    ['loss, duplication and reordering', 'fast', lossy, 1_000_000],
  ])('bytes cross both ways with kcp-go, under %s, and it acknowledges the end', async (_, mode, via, size) => {
    const { child, pipe } = await open(mode, via, size);
    await exchange(pipe, child.stdout, size);
    pipe.end();
    expect(await rest(pipe)).toHaveLength(0);
  });
});
