import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import type { Namespace } from './namespaces.js';

/** A program of test/system/programs in a process of its own, which ends with the test. See `serve.mjs` there. */
export class Program {
  /** All that it has written to stderr, which is where a node logs. */
  stderr = '';
  /** Resolves to its exit code, or to the signal that ended it. */
  readonly exited: Promise<number | string>;
  private readonly child: ChildProcess;
  private readonly calls = new Map<number, (reply: { result?: unknown; error?: string }) => void>();
  private lastCall = 0;

  private constructor(name: string, namespace: Namespace | undefined, flags: string[]) {
    const file = fileURLToPath(new URL(`../programs/${name}.mjs`, import.meta.url));
    const [program, ...args] = [...(namespace?.prefix ?? []), process.execPath, ...flags, file];
    this.child = spawn(program, args, { stdio: ['ignore', 'inherit', 'pipe', 'ipc'] });
    this.child.stderr?.on('data', (chunk) => {
      this.stderr += chunk;
    });
    this.child.on('message', (reply: { call: number }) => this.calls.get(reply.call)?.(reply));
    this.exited = once(this.child, 'exit').then(([code, signal]) => code ?? signal);
    onTestFinished(async () => void (await this.kill()));
  }

  /** Resolves once the program takes calls. `flags` are for Node. */
  static async start(name: string, namespace?: Namespace, flags: string[] = []): Promise<Program> {
    const program = new Program(name, namespace, flags);
    await program.replyTo(0);
    return program;
  }

  /** Calls a function that the program serves. The argument and the result travel as JSON. */
  call<T = unknown>(method: string, argument?: unknown): Promise<T> {
    const call = ++this.lastCall;
    this.child.send({ call, method, argument }, () => {});
    return this.replyTo(call) as Promise<T>;
  }

  kill(): Promise<number | string> {
    this.child.kill('SIGKILL');
    return this.exited;
  }

  private replyTo(call: number): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.calls.set(call, ({ result, error }) => (error === undefined ? resolve(result) : reject(new Error(error))));
      this.exited.then((end) => reject(new Error(`The program ended with ${end}.\n${this.stderr}`)));
    });
  }
}
