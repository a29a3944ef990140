import { join } from 'node:path';
import type { Settings } from './options.js';
import { RESULTS_FOLDER } from './results.js';
import { type Commands, WorkerProcess } from './worker-process.js';
import { OURS } from './workload.js';

/** What a worker with a long or large job needs. */
export interface Allowance {
  /** Milliseconds for one command. */
  readonly timeout?: number;
  readonly nodeFlags?: readonly string[];
}

/** Owns the processes of one entrant in one workload. */
export class Rig {
  private readonly workers: { stop(): Promise<void> }[] = [];

  constructor(
    private readonly workload: string,
    private readonly entrant: string,
    readonly settings: Settings,
  ) {}

  /**
   * Starts a process whose commands are the functions that a module exports.
   * @param module Its path under bench/, with no extension.
   */
  spawn<Module extends Commands>(module: string, { timeout, nodeFlags = [] }: Allowance = {}): WorkerProcess<Module> {
    const worker = new WorkerProcess<Module>(module, [...nodeFlags, ...this.profilerFlags(module)], timeout);
    this.workers.push(worker);
    return worker;
  }

  /** Ends every process started so far. */
  async stop(): Promise<void> {
    await Promise.all(this.workers.splice(0).map((worker) => worker.stop()));
  }

  private profilerFlags(module: string): string[] {
    if (!this.settings.profile || this.entrant !== OURS) return [];
    return [
      '--cpu-prof',
      `--cpu-prof-dir=${join(RESULTS_FOLDER, 'profiles')}`,
      `--cpu-prof-name=${this.workload}-${module.split('/').at(-1)}.cpuprofile`,
    ];
  }
}
