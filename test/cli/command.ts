import { type ChildProcess, spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, vi } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const MAIN = join(ROOT, 'dist/src/cli/main.js');

/** The first test vector of RFC 8032. */
export const SECRET = '9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60';
export const ID = 'd75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a';

// A test may start several processes, each of which takes seconds on a busy machine.
vi.setConfig({ testTimeout: 180_000, hookTimeout: 180_000 });

const folders: string[] = [];
const children: Running[] = [];
afterAll(async () => {
  await Promise.all(children.map((child) => child.stop('SIGKILL')));
  for (const folder of folders) rmSync(folder, { recursive: true, force: true });
});

interface Options {
  env?: NodeJS.ProcessEnv;
  /** With `null`, stdin stays open. */
  stdin?: string | Uint8Array | null;
}

/** A process, and all that it has printed. */
export class Running {
  stdout = '';
  stderr = '';
  readonly bytes: Buffer[] = [];
  readonly ended: Promise<{ code: number | string; stdout: string; stderr: string }>;
  private readonly changes = new EventEmitter();
  private over = false;

  constructor(readonly child: ChildProcess) {
    child.stdout?.on('data', (chunk) => {
      this.bytes.push(chunk);
      this.stdout = Buffer.concat(this.bytes).toString();
      this.changes.emit('change');
    });
    child.stderr?.setEncoding('utf8').on('data', (chunk) => {
      this.stderr += chunk;
      this.changes.emit('change');
    });
    this.ended = once(child, 'close').then(([code, signal]) => {
      this.over = true;
      this.changes.emit('change');
      return { code: code ?? signal, stdout: this.stdout, stderr: this.stderr };
    });
    children.push(this);
  }

  /** Waits for text on a stream, and gives the first group of the match, or else all of it. */
  async printed(pattern: RegExp, stream: 'stdout' | 'stderr' = 'stdout') {
    for (;;) {
      const match = pattern.exec(this[stream]);
      if (match) return match[1] ?? match[0];
      if (this.over) throw new Error(`It ended without printing ${pattern}.\n${this.stdout}\n${this.stderr}`);
      await once(this.changes, 'change');
    }
  }

  stop(signal: NodeJS.Signals = 'SIGTERM') {
    this.child.kill(signal);
    return this.ended;
  }
}

/** A folder with no peerbus installed, which is also the home folder of the commands that run in it. */
export function sandbox(files: Record<string, string | Uint8Array> = {}, command = [process.execPath, MAIN]) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'peerbus-')));
  folders.push(folder);
  const path = (name: string) => join(folder, name);
  const write = (name: string, content: string | Uint8Array) => {
    mkdirSync(dirname(path(name)), { recursive: true });
    writeFileSync(path(name), content);
    return path(name);
  };
  for (const [name, content] of Object.entries(files)) write(name, content);

  const exec = ([program, ...args]: string[], { env, stdin = '' }: Options = {}) => {
    const child = spawn(program, args, {
      cwd: folder,
      env: { PATH: process.env.PATH, HOME: folder, USERPROFILE: folder, ...env },
    });
    child.stdin.on('error', () => {});
    if (stdin !== null) child.stdin.end(stdin);
    return new Running(child);
  };
  /** A string is split at its spaces. */
  const start = (args: string | string[], options?: Options) =>
    exec([...command, ...(typeof args === 'string' ? args.split(' ') : args)], options);
  const peerbus = (args: string | string[], options?: Options) => start(args, options).ended;
  /** Starts `peerbus run` on loopback, and waits until it is ready. */
  const node = async (args = '', options?: Options) => {
    const running = start(`run --listen 127.0.0.1:0 ${args}`.trim(), options);
    const address = await running.printed(/^(tcp:.*)\n/m);
    return Object.assign(running, { address, id: address.slice('tcp://'.length, address.indexOf('@')) });
  };
  return { folder, path, write, exec, start, peerbus, node };
}
