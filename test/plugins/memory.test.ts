import { createNode, parseAddress } from 'peerbus';
import { Memory } from 'peerbus/memory';
import { expect, test } from 'vitest';
import { MemoryPipe } from '../../plugins/memory/memory-pipe.js';

const listening = (listen: string | string[]) => createNode({ plugins: [Memory], listen, logger: false });

test('the name 0 and the port 0 pick free names, and a name is free again once its node closes', async () => {
  await using first = await listening(['memory://0', 'memory://any:0', 'memory://hub']);
  expect(new Set(first.addresses.map((address) => parseAddress(address).host)).size).toBe(3);
  await expect(listening('memory://hub')).rejects.toMatchObject({ code: 'LISTEN_FAILED' });
  await first.close();
  await using second = await listening('memory://hub');
  await using dialer = await listening('memory://0');
  expect((await dialer.connect('memory://hub')).id).toBe(second.id);
});

test('a paused reader holds its writer back until it resumes', () => {
  const turns: (() => void)[] = [];
  const settle = () => {
    while (turns.length > 0) turns.shift()();
  };
  const clock = { nextTurn: (callback) => turns.push(callback) };
  const [near, far] = [0, 1].map(() => new MemoryPipe('memory://x', clock, undefined));
  MemoryPipe.join(near, far);
  const events: unknown[] = [];
  near.attach({ data() {}, drain: () => events.push('drain'), close() {} });
  far.attach({ data: ({ length }) => events.push(length), drain() {}, close() {} });

  far.pause();
  expect(near.write([new Uint8Array(300_000)])).toBe(false);
  settle();
  expect(events).toEqual([]);
  far.resume();
  settle();
  expect(events).toEqual([300_000, 'drain']);
});
