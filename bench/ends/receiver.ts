// The commands of the listening process.
import { setTimeout as sleep } from 'node:timers/promises';
import { loadStack } from '../stacks/stack.js';
import { Tally } from './tally.js';

const tally = new Tally();

/** Starts one more server, with an identity of its own, and gives its address. */
export async function serve(stack: string, peers?: number): Promise<string> {
  return (await loadStack(stack)).serve(tally.add, peers);
}

/** As `serve`, for a byte stream. */
export async function serveStream(stack: string): Promise<string> {
  return (await loadStack(stack)).serveStream(tally.add);
}

/** Resolves once this many bytes have reached the handlers. */
export function receive(bytes: number): Promise<void> {
  return tally.reach(bytes);
}

/** Milliseconds to import a stack and listen. */
export async function timeStartup(stack: string): Promise<number> {
  const start = performance.now();
  await serve(stack);
  return performance.now() - start;
}

/** Bytes of heap and external memory in use. */
export async function memory(): Promise<number> {
  if (!globalThis.gc) throw new Error('This needs --expose-gc.');
  // Buffers and finalizers are let go only some time after the collection that found them.
  for (let round = 0; round < 3; round++) {
    await sleep(50);
    globalThis.gc();
  }
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}
