import { type ChildProcess, fork } from 'node:child_process';

/** No ordinary command takes this long, so a worker that does is stuck. */
const CALL_TIMEOUT = 60_000;
/** The time that a worker has to write its profile and leave. */
const EXIT_TIMEOUT = 5_000;

/** A worker's module: functions whose arguments and results are JSON. */
export type Commands = Record<string, (...args: never[]) => unknown>;

/** From the runner to a worker. */
export interface Call {
  readonly id: number;
  readonly name: string;
  readonly args: unknown[];
}

/** From a worker to the runner. */
export interface Answer {
  readonly id: number;
  readonly result?: unknown;
  readonly error?: string;
}

const living = new Set<ChildProcess>();
process.on('exit', () => {
  for (const child of living) child.kill('SIGKILL');
});

/** A worker, as the runner sees it. */
export class WorkerProcess<Module extends Commands> {
  private readonly child: ChildProcess;
  private readonly exited: Promise<void>;
  private readonly waiting = new Map<number, (answer: Answer) => void>();
  private calls = 0;

  constructor(
    private readonly module: string,
    nodeFlags: readonly string[],
    private readonly timeout = CALL_TIMEOUT,
  ) {
    const execArgv = ['--expose-gc', ...nodeFlags];
    // Standard output is kept for the report, so whatever a worker prints goes to standard error.
    this.child = fork(new URL('worker.js', import.meta.url), [module], { execArgv, stdio: ['ignore', 2, 2, 'ipc'] });
    living.add(this.child);
    this.child.on('message', (answer: Answer) => this.waiting.get(answer.id)?.(answer));
    this.exited = new Promise((resolve) => {
      const ended = (cause: unknown): void => {
        living.delete(this.child);
        for (const [id, settle] of this.waiting) settle({ id, error: `the process ended (${cause})` });
        resolve();
      };
      this.child.on('error', ended).on('exit', (code, signal) => ended(signal ?? code));
    });
  }

  /** Runs one of the module's functions over there. Calls may overlap. */
  call<Name extends keyof Module & string>(
    name: Name,
    ...args: Parameters<Module[Name]>
  ): Promise<Awaited<ReturnType<Module[Name]>>> {
    const id = this.calls++;
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => settle({ id, error: `no answer in ${this.timeout / 1000} s` }), this.timeout);
      const settle = ({ result, error }: Answer): void => {
        clearTimeout(timer);
        this.waiting.delete(id);
        // The result is what that function returned.
        if (error === undefined) resolve(result as Awaited<ReturnType<Module[Name]>>);
        else reject(new Error(`${this.module}, ${name}: ${error}`));
      };
      this.waiting.set(id, settle);
      this.child.send({ id, name, args } satisfies Call, (error) => error && settle({ id, error: error.message }));
    });
  }

  /** Asks it to leave, and kills it if it does not. */
  async stop(): Promise<void> {
    if (this.child.connected) this.child.disconnect();
    const timer = setTimeout(() => this.child.kill('SIGKILL'), EXIT_TIMEOUT);
    await this.exited;
    clearTimeout(timer);
  }
}
