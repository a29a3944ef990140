import { readFileSync } from 'node:fs';
import { createNode } from 'peerbus';
import { expect, onTestFinished, test } from 'vitest';
import { workplace } from '../sim-service/command.js';

const PLUGIN = `
import { inject, Store } from 'peerbus';
import { RpcRegistry } from 'peerbus/rpc';

export default class Diary {
  store = inject(Store);
  restored = null;

  constructor() {
    const registry = inject(RpcRegistry);
    registry.addMethod('diary.read', () => ({ pid: process.pid, ...this.snapshot() }));
    registry.addMethod('diary.spin', () => {
      console.log('spinning');
      for (const end = Date.now() + 170_000; Date.now() < end; );
    });
  }
  async startup() {
    this.starts = ((await this.store.get('starts'))?.[0] ?? 0) + 1;
    await this.store.put('starts', Uint8Array.of(this.starts));
  }
  snapshot() {
    return { starts: this.starts, restored: this.restored };
  }
  restore({ starts }) {
    this.restored = starts;
  }
}`;

async function serve(adapter: string, nodes: number, topology = 'chain') {
  const flags = ['--adapter', adapter, '--nodes', `${nodes}`, '--topology', topology, '--plugin', './diary.js'];
  const service = await workplace({ 'diary.js': PLUGIN }).serve(...flags);
  const diaryOf = async (node) => (await service.rpc(node)).call<{ pid: number }>('diary.read');
  return { ...service, diaryOf };
}

/** An orphan that has ended stays a zombie where nothing reaps it. */
function isAlive(pid: number) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

test('each node is a process on real TCP, and a broadcast crosses them', async () => {
  const { call, events, diaryOf, child } = await serve('process', 3, 'kademlia');
  const nodes = await call('GET /nodes');
  const pids = await Promise.all(nodes.map(async ({ name }) => (await diaryOf(name)).pid));
  expect(new Set([child.pid, ...pids]).size).toBe(4);

  const outsider = await createNode();
  onTestFinished(() => outsider.close());
  expect(nodes[0].addresses).toEqual([expect.stringMatching(/^tcp:\/\/\w+@127\.0\.0\.1:\d+$/)]);
  expect((await outsider.connect(nodes[0].addresses)).id).toBe(nodes[0].id);

  await expect.poll(async () => (await call('GET /')).links).toBe(3);
  const heard = await events('filter=broadcast,message');
  await call('POST /nodes/node-2/publish', { text: 'hello' });
  await expect.poll(() => heard.filter(({ action }) => action === 'deliver').length).toBe(2);
  expect(heard).toContainEqual(expect.objectContaining({ type: 'message', from: nodes[1].id }));
  await expect.poll(async () => (await call('GET /')).messages).toBeGreaterThan(0);
});

test('a process that stops, crashes or is killed comes back with its address, store and links', async () => {
  const { call, diaryOf, peersOf, states } = await serve('process', 2);
  const before = await call('GET /nodes');
  const endings = [
    ['stopped', () => call('POST /nodes/node-2/stop')],
    ['crashed', () => call('POST /nodes/node-2/crash')],
    ['crashed', (pid) => process.kill(pid, 'SIGKILL')],
  ] as const;
  for (const [state, end] of endings) {
    const { pid } = await diaryOf('node-2');
    await end(pid);
    await expect.poll(states).toEqual(['running', state]);
    expect(isAlive(pid)).toBe(false);
    await call('POST /nodes/node-2/start');
    expect(await peersOf('node-2')).toEqual(['node-1']);
  }
  expect(await call('GET /nodes')).toEqual(before);
  expect(await diaryOf('node-2')).toMatchObject({ starts: 4 });
  await call('DELETE /nodes/node-1/conn/node-2');
  expect(await call('GET /')).toMatchObject({ links: 0 });
});

test('processes churn, and what only the simulator can do is refused', async () => {
  const { call, events, refusal } = await serve('process', 2);
  const heard = await events('filter=node');
  await call('POST /mocker/start', { mode: 'turns', interval: 1500, downtime: 100 });
  await expect.poll(() => heard.map(({ action }) => action)).toEqual(expect.arrayContaining(['stop', 'start']));
  expect(await call('POST /mocker/stop')).toMatchObject({ running: 2, links: 1 });

  const wishes = { 'POST /partition': { nodes: ['node-1'] }, 'POST /heal': {}, 'POST /clock': { paused: true } };
  for (const [route, body] of Object.entries(wishes)) {
    expect(await refusal(route, body)).toMatch(/^501 UNSUPPORTED.*--adapter memory/);
  }
  const { code, stderr } = await workplace().run('serve', '--adapter', 'process', '--nodes', '65');
  expect([code, stderr]).toEqual([1, expect.stringMatching(/at most 64.*TOO_MANY_NODES/)]);
});

test('a snapshot passes from one adapter to the other, and back', async () => {
  const [memory, processes] = [await serve('memory', 3), await serve('process', 0)];
  expect(await processes.call('POST /snapshot', await memory.call('GET /snapshot'))).toMatchObject({ links: 2 });
  expect(await processes.diaryOf('node-1')).toMatchObject({ starts: 2, restored: 1 });
  expect(await memory.call('POST /snapshot', await processes.call('GET /snapshot'))).toMatchObject({ links: 2 });
  expect(await memory.diaryOf('node-1')).toMatchObject({ starts: 3, restored: 2 });

  const { pid } = await processes.diaryOf('node-1');
  await processes.call('POST /reset');
  expect(isAlive(pid)).toBe(false);
});

test.each(['SIGINT', 'SIGKILL'] as const)(
  'children end with the service on %s, even one that is stuck',
  async (signal) => {
    const { child, exited, output, diaryOf, rpc } = await serve('process', 2);
    const pids = [(await diaryOf('node-1')).pid, (await diaryOf('node-2')).pid];
    (await rpc('node-2')).call('diary.spin').catch(() => {});
    await expect.poll(() => output.stderr).toContain('spinning');
    expect(pids.filter(isAlive)).toEqual(pids);
    child.kill(signal);
    expect(await exited).toBe(signal === 'SIGINT' ? 0 : signal);
    await expect.poll(() => pids.filter(isAlive)).toEqual([]);
  },
);
