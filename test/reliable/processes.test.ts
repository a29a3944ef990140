import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { expect, onTestFinished, test, vi } from 'vitest';
import { project, ROOT } from '../support/programs.js';
import { range } from '../support/world.js';

const until = (check) => vi.waitUntil(check, { timeout: 50_000, interval: 2 });

test('SIGKILL of either end in mid-transfer loses nothing, nor what was enqueued while the receiver was down', async () => {
  const folder = project({});
  const got: number[] = [];
  async function start(name, listen, ...args) {
    const program = [join(ROOT, 'test/reliable/end.mjs'), join(folder, name), listen, ...args];
    const child = spawn(process.execPath, program, { stdio: ['ignore', 'pipe', 'inherit'] });
    const closed = once(child, 'close');
    const kill = () => child.kill('SIGKILL') && closed;
    onTestFinished(async () => void (await kill()));
    const lines: string[] = [];
    createInterface({ input: child.stdout }).on('line', (line) =>
      line.startsWith('got ') ? got.push(Number(line.slice(4))) : lines.push(line),
    );
    await until(() => lines.includes('stored'));
    return { address: lines[0].slice(3), kill };
  }
  const ANY = '127.0.0.1:0';
  const first = await start('receiver', ANY);
  const { address } = first;
  await first.kill();
  await (await start('sender', ANY, address, 0, 2999)).kill();

  const receiver = await start('receiver', address);
  let sender = await start('sender', ANY);
  await until(() => got.length > 200);
  await receiver.kill();
  expect(got.length).toBeLessThan(3000);
  await sender.kill();
  sender = await start('sender', ANY, address, 3000, 5999);

  const before = got.length;
  await start('receiver', address);
  await until(() => got.length > before + 200);
  await sender.kill();
  expect(got.length).toBeLessThan(6000);
  await start('sender', ANY);
  await until(() => got.at(-1) === 5999);

  // The one entry whose handler had run as the receiver died may run again.
  expect(got.filter((n, at) => n !== got[at - 1])).toEqual(range(6000));
  expect(got.length).toBeLessThanOrEqual(6001);
}, 180_000);
