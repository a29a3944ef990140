import { type ChildProcess, fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { PeerbusError } from '../../node/errors.js';
import { type Deferred, deferred, ignore } from '../../node/promises.js';
import type { ChildCalls, FromChild, ToChild } from './child-protocol.js';

const PROGRAM = fileURLToPath(new URL('./child-main.js', import.meta.url));
/** Longer than any wait of a node's own. */
const CALL_TIMEOUT = 60_000;

/** One process of the process adapter, as its parent sees it. */
export class Child {
  /** Resolves, and never rejects, when it has ended and all that it said has been heard. */
  readonly ended: Promise<void>;
  private readonly process: ChildProcess;
  private readonly pending = new Map<number, Deferred<unknown>>();
  private lastCall = 0;
  private end: PeerbusError | undefined;

  /** @param label The node, as errors should name it. */
  constructor(
    private readonly label: string,
    hear: (message: FromChild) => void,
  ) {
    // The service's stdout is for its URL, so what a plugin prints goes to stderr.
    const stdio = ['ignore', 2, 2, 'ipc'] as const;
    this.process = fork(PROGRAM, [String(process.pid)], { stdio: [...stdio], serialization: 'advanced', execArgv: [] });
    this.process.on('message', (message: FromChild) => {
      if (!('call' in message)) return hear(message);
      const { call, result, error } = message;
      if (error) this.pending.get(call)?.reject(new PeerbusError(error.code, error.message));
      else this.pending.get(call)?.resolve(result);
    });
    this.ended = new Promise<string>((resolve) => {
      this.process.on('close', (code, signal) => resolve(signal ?? `exit code ${code}`));
      this.process.on('error', ({ message }) => resolve(message));
    }).then((how) => {
      this.end = new PeerbusError('NODE_CLOSED', `The process of ${label} has ended (${how}).`);
      for (const call of this.pending.values()) call.reject(this.end);
    });
  }

  async call<Name extends keyof ChildCalls>(
    name: Name,
    ...args: Parameters<ChildCalls[Name]>
  ): Promise<Awaited<ReturnType<ChildCalls[Name]>>> {
    if (this.end) throw this.end;
    const call = ++this.lastCall;
    const answer = deferred<unknown>();
    const problem = `The process of ${this.label} has not answered in ${CALL_TIMEOUT / 1000} s. Crash it, and start it again.`;
    const timer = setTimeout(() => answer.reject(new PeerbusError('TIMEOUT', problem)), CALL_TIMEOUT);
    this.pending.set(call, answer);
    // If it cannot be sent, the process is ending, and that fails the call.
    this.process.send({ call, name, args } satisfies ToChild, ignore);
    try {
      // The child answers with what the function of that name returned.
      return (await answer.promise) as Awaited<ReturnType<ChildCalls[Name]>>;
    } finally {
      clearTimeout(timer);
      this.pending.delete(call);
    }
  }

  kill(): Promise<void> {
    this.process.kill('SIGKILL');
    return this.ended;
  }
}
