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
  ['download', /^Dropped liar\n2000 blocks: \{ (quick|slow): \d+, (quick|slow): \d+ \}\n$/],
  ['blobs', /^Alice shares \w{64}\nBob has fetched 5000000 bytes\n.*the same: true\n$/],
  ['groups', /^5 of 7 members have signed.\n$/],
  ['reliable', /two orders wait.\npacking a teapot\npacking two cups\npacking some tea\n$/],
  ['seal', /^middle: not for me\nbob: meet at noon\n$/],
  ['trust', /^stranger: REFUSED\nlaptop: connected\nlaptop: REFUSED\n$/],
  ['capability', /^kv\/1: hello over RLPx\n$/],
  ['protobuf', /^block 7: mint 50, pay 20\n$/],
  [
    'demo',
    /6, 6, 6, 6\n\n.*\n(.*game begins\n){4}\n.*\n(.*10 coins\n){2}\n.*one seed.*\n.*\n(.*no server needed\n){5}\nEvery node has closed/,
  ],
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

test('the chat example carries lines as text, also once the way in has left', async () => {
  const addressOf = async (member: ReturnType<typeof chat>) => (await member.read()).split(' ').at(-1) as string;
  const first = chat();
  const seed = await addressOf(first);
  const second = chat(seed);
  await addressOf(second);
  expect(await first.read()).toMatch(/joined$/);
  const third = chat(seed);
  await addressOf(third);
  for (const member of [first, second]) expect(await member.read()).toMatch(/joined$/);

  const exits = [first, second, third].map(({ child }) => once(child, 'exit'));
  const next = async (member: ReturnType<typeof chat>) => {
    let line = await member.read();
    // A member that starts quickly may still be told of the one that joined before it.
    while (line.endsWith('joined')) line = await member.read();
    return line;
  };
  first.child.stdin.end('good morning\n');
  for (const member of [second, third]) {
    const lines = [await next(member), await next(member)].sort();
    expect(lines).toEqual([expect.stringMatching(/left$/), expect.stringMatching(/^\w{8}: good morning$/)]);
  }
  await exits[0];
  second.child.stdin.write('bye \u001b[2J\n');
  expect(await next(third)).toMatch(/: bye \\u\{1b\}\[2J$/);
  for (const { child } of [second, third]) child.stdin.end();
  expect((await Promise.all(exits)).map(([code]) => code)).toEqual([0, 0, 0]);
});
