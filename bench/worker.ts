// One end of one sample, in a process of its own. It runs the commands that the runner sends.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection, Stack } from './stack.js';

const { stack }: { stack: Stack } = await import(`./stacks/${process.argv[2]}.js`);
const SMALL = Buffer.alloc(64, 1);
const idle: Connection[] = [];
const received = { messages: 0, bytes: 0 };

/** Repeats `action`, and gives its rate once `warmUp` has passed. */
async function rate(action: () => Promise<unknown>, warmUp: number, duration: number): Promise<number> {
  for (const end = performance.now() + warmUp; performance.now() < end; ) await action();
  const start = performance.now();
  let count = 0;
  for (; performance.now() - start < duration; count++) await action();
  return (count * 1000) / (performance.now() - start);
}

const commands = {
  serve: (): Promise<string> =>
    stack.serve((size) => {
      received.messages++;
      received.bytes += size;
    }),

  /** What arrives in a second, counted from `warmUp` after the first message. */
  async count(warmUp: number, duration: number): Promise<typeof received> {
    while (received.messages === 0) await sleep(5);
    await sleep(warmUp);
    const [before, start] = [{ ...received }, performance.now()];
    await sleep(duration);
    const seconds = (performance.now() - start) / 1000;
    return {
      messages: (received.messages - before.messages) / seconds,
      bytes: (received.bytes - before.bytes) / seconds,
    };
  },

  async memory(): Promise<number> {
    for (let round = 0; round < 3; round++) await sleep(100).then(() => globalThis.gc?.());
    const { heapUsed, external } = process.memoryUsage();
    return heapUsed + external;
  },

  async flood(address: string, size: number, duration: number): Promise<void> {
    const connection = await (await stack.client())(address);
    const end = performance.now() + duration;
    // The clock is read rarely, so that reading it is not what is measured.
    let calls = 0;
    await connection.flood(Buffer.alloc(size, 1), () => ++calls % 64 !== 0 || performance.now() < end);
  },

  async roundTrips(address: string, warmUp: number, duration: number): Promise<number> {
    const connection = await (await stack.client())(address);
    return rate(() => connection.echo(SMALL), warmUp, duration);
  },

  async connects(address: string, warmUp: number, duration: number): Promise<number> {
    const connect = await stack.client();
    const visit = async (): Promise<void> => {
      const connection = await connect(address);
      await connection.echo(SMALL);
      await connection.close();
    };
    return rate(visit, warmUp, duration);
  },

  async addPeers(address: string, count: number): Promise<void> {
    for (let index = 0; index < count; index++) {
      idle.push(await (await stack.client())(address));
      await idle.at(-1)?.echo(SMALL);
    }
  },
};

export type Commands = typeof commands;

process.on('message', async ([name, ...args]: [keyof Commands, ...unknown[]]) => {
  process.send?.([await Reflect.apply(commands[name], undefined, args)]);
});
process.on('disconnect', () => process.exit());
process.send?.([]);
