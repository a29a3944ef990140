import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import type { Commands } from './worker.js';

/** No sample takes this long, so a worker that lives longer is stuck. */
const LIFETIME = 120_000;

/** A worker, as the runner sees it. It takes one command at a time. */
export class WorkerProcess {
  private readonly child: ChildProcess;
  private readonly exited: Promise<unknown>;
  private readonly ready: Promise<unknown>;

  constructor(stack: string, profile: boolean) {
    const execArgv = ['--import', 'tsx', '--expose-gc', ...(profile ? ['--cpu-prof', '--cpu-prof-dir=tmp'] : [])];
    this.child = fork(new URL('worker.ts', import.meta.url), [stack], { execArgv, timeout: LIFETIME });
    this.exited = once(this.child, 'exit');
    this.ready = once(this.child, 'message');
  }

  async call<Name extends keyof Commands>(
    name: Name,
    ...args: Parameters<Commands[Name]>
  ): Promise<Awaited<ReturnType<Commands[Name]>>> {
    const died = this.exited.then(() => Promise.reject(new Error(`A worker ended during '${name}'.`)));
    await Promise.race([this.ready, died]);
    this.child.send([name, ...args]);
    const [[result]] = await Promise.race([once(this.child, 'message'), died]);
    return result;
  }

  async stop(): Promise<void> {
    if (this.child.connected) this.child.disconnect();
    await this.exited;
  }
}
