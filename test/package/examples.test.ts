import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { expect, onTestFinished, test } from 'vitest';
import { node, ROOT, TSX } from '../support/programs.js';

test.each([
  ['hello', /^[0-9a-f]{8}: hello\n$/],
  ['request', /^84 \/ 2 = 42\n.*REMOTE_ERROR: cannot divide by zero\n$/],
  [
    'race',
    /^The reader has lost a like.*PEERBUS_SEED=\d+\n.*like from fan.*reader gets board\/post.*passes 100 seeds/s,
  ],
  ['protobuf', /^block 7: mint 50, pay 20\n$/],
  ['demo', /6, 6, 6, 6\n\n.*\n(.*game begins\n){4}\n.*\n(.*10 coins\n){2}\nEvery node has closed/],
])('the %s example runs, and ends by itself', async (name, output) => {
  expect(await node([...TSX, `examples/${name}.ts`])).toEqual({
    code: 0,
    stderr: '',
    stdout: expect.stringMatching(output),
  });
});

function chat(...args: string[]) {
  const child = spawn(process.execPath, [...TSX, 'examples/chat.ts', ...args], { cwd: ROOT });
  onTestFinished(() => void child.kill());
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return { child, read: async () => (await lines.next()).value as string };
}

test('the chat example carries lines between two processes, as text', async () => {
  const first = chat();
  const second = chat((await first.read()).split(' ').at(-1) as string);
  await second.read();
  for (const end of [first, second]) expect(await end.read()).toMatch(/joined$/);
  first.child.stdin.write('good morning\n');
  expect(await second.read()).toMatch(/^\w{8}: good morning$/);
  const exits = [once(second.child, 'exit'), once(first.child, 'exit')];
  second.child.stdin.end('bye \u001b[2J\n');
  expect(await first.read()).toMatch(/: bye \\u\{1b\}\[2J$/);
  expect(await first.read()).toMatch(/left$/);
  first.child.stdin.end();
  expect((await Promise.all(exits)).map(([code]) => code)).toEqual([0, 0]);
});
