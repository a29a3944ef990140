import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { CHUNK, noise } from '../blobs/files.js';
import { MAIN, type Running, sandbox } from '../cli/command.js';

const COUNT = 96;
const content = noise(COUNT * CHUNK);

async function sharing(running: Running) {
  const [hash, address] = (await running.printed(/^\w{64}\ntcp:.*\n/)).split('\n');
  return { hash, address, port: Number(address.split(':').at(-1)), running };
}

/** A way to the holder that passes half of the blob and then nothing, until its `allowance` is raised. */
async function valve(port: number) {
  const state = { port, passed: 0, allowance: content.length / 2 + CHUNK / 2 };
  const server = createServer((near) => {
    const far = connect(state.port, '127.0.0.1');
    near.pipe(far);
    far.on('data', (data) => {
      const part = data.subarray(0, state.allowance - state.passed);
      state.passed += part.length;
      near.write(part);
    });
    for (const [one, other] of [
      [near, far],
      [far, near],
    ]) {
      one.on('error', () => {}).on('close', () => other.destroy());
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return Object.assign(state, { address: `127.0.0.1:${(server.address() as AddressInfo).port}` });
}

/** Counted apart from the plugin. */
function chunksIn(path: string) {
  const data = existsSync(path) ? readFileSync(path) : Buffer.alloc(0);
  const at = (bytes: Buffer, index: number) => bytes.subarray(index * CHUNK, (index + 1) * CHUNK);
  return Array.from({ length: COUNT }, (_, index) => index).filter((i) => at(data, i).equals(at(content, i))).length;
}

/** A fetch to `copy`, over a file that is there, which has come to a halt midway. */
async function halfway() {
  const box = sandbox({ source: content, copy: 'precious' });
  const share = () => sharing(box.start('share source --listen 127.0.0.1:0'));
  const holder = await share();
  const way = await valve(holder.port);
  const fetch = () => box.start(`--json fetch ${holder.hash} copy --from ${way.address} --timeout 120000`);
  const fetcher = fetch();
  const stored = () => chunksIn(box.path('copy.peerbus-part/data'));
  await expect.poll(() => way.passed === way.allowance && stored() >= COUNT / 4).toBe(true);
  const expectWhole = () => {
    expect(chunksIn(box.path('copy'))).toBe(COUNT);
    expect(readdirSync(box.folder).sort()).toEqual(['copy', 'source']);
  };
  return { box, share, holder, way, fetch, fetcher, stored, expectWhole };
}

test('a fetch that is killed resumes, and no verified chunk crosses again', async () => {
  const { box, way, fetch, fetcher, stored, expectWhole } = await halfway();
  expect(await fetch().ended).toMatchObject({ code: 1, stderr: expect.stringContaining('PATH_BUSY') });
  expect((await fetcher.stop('SIGKILL')).code).toBe('SIGKILL');
  expect(readFileSync(box.path('copy'), 'utf8')).toBe('precious');

  const missing = content.length - stored() * CHUNK;
  Object.assign(way, { passed: 0, allowance: 2 * content.length });
  const { code, stdout, stderr } = await fetch().ended;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(JSON.parse(stdout)).toEqual({ path: box.path('copy'), size: content.length, fetched: missing });
  expect(way.passed).toBeLessThan(missing + CHUNK);
  expectWhole();
});

test('a fetch outlasts the killing of its holder, and no verified chunk crosses again', async () => {
  const { share, holder, way, fetcher, stored, expectWhole } = await halfway();
  const next = await share();
  await holder.running.stop('SIGKILL');
  const missing = content.length - stored() * CHUNK;
  Object.assign(way, { port: next.port, passed: 0, allowance: 2 * content.length });
  expect(await fetcher.ended).toMatchObject({ code: 0, stderr: '' });
  expect(way.passed).toBeLessThan(missing + CHUNK);
  expectWhole();
  expect((await next.running.stop()).code).toBe(0);
});

test('the commands meet through a running node, with no address given', async () => {
  const box = sandbox({ empty: '' });
  await box.node('--network ours');
  const { hash } = await sharing(box.start('share empty --listen 127.0.0.1:0'));
  expect(await box.peerbus(`fetch ${hash} copy`)).toEqual({ code: 0, stdout: 'copy: 0 B\n', stderr: '' });
  expect(readFileSync(box.path('copy'))).toHaveLength(0);
});

test('each failure has its message and exit code, and leaves no file', async () => {
  const box = sandbox({ source: content });
  const { hash, address } = await sharing(box.start('share source --listen 127.0.0.1:0'));
  const limited = ['sh', '-c', 'ulimit -f 100; exec "$@"', 'sh', process.execPath, MAIN];
  const results = await Promise.all([
    box.peerbus('share absent --listen 127.0.0.1:0'),
    box.peerbus(`fetch ${hash} a`),
    box.peerbus(`fetch ${'ab'.repeat(32)} b --from ${address} --timeout 200`),
    box.exec([...limited, 'fetch', hash, 'c', '--from', address]).ended,
  ]);
  expect(results.map(({ code, stderr }) => [code, stderr])).toEqual([
    [1, expect.stringMatching(/absent': it does not exist.*\[FILE_NOT_FOUND\]\n$/)],
    [2, expect.stringMatching(/nobody to ask/)],
    [4, expect.stringMatching(/Nobody offered the blob abab.*\[NOT_FOUND\]\n$/)],
    [1, expect.stringMatching(/larger than a file may be.*\[DISK_FULL\]\n$/)],
  ]);
  expect(readdirSync(box.folder)).toEqual(['source']);
});
