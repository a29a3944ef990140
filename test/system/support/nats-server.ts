import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import type { Namespace } from './namespaces.js';

const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];

/** Debian's package nats-server has it. */
export const NATS_SERVER = folders.map((folder) => join(folder, 'nats-server')).find((path) => existsSync(path));

/** A NATS server on loopback or in a namespace, on ports that it keeps across a restart. */
export class NatsServer {
  port = -1;
  routePort = -1;
  private child: ChildProcess | undefined;
  private log = '';

  /** @param routes For a member of a cluster, the members to join. */
  private constructor(
    private readonly config: string,
    private readonly routes: NatsServer[] | undefined,
    private readonly namespace?: Namespace,
  ) {}

  static async start(config = '', routes?: NatsServer[]) {
    const server = new NatsServer(config, routes);
    await server.start();
    return server;
  }

  /** On every interface there, at the usual port. */
  static async startIn(namespace: Namespace) {
    const server = new NatsServer('', undefined, namespace);
    server.port = 4222;
    await server.start();
    return server;
  }

  get url() {
    return `nats://127.0.0.1:${this.port}`;
  }

  async start() {
    const routes = this.routes?.map(({ routePort }) => `"nats://127.0.0.1:${routePort}"`);
    const cluster = routes ? `cluster { name: test, listen: "127.0.0.1:${this.routePort}", routes: [${routes}] }` : '';
    const folder = mkdtempSync(join(tmpdir(), 'peerbus-nats-'));
    writeFileSync(
      join(folder, 'conf'),
      `host: ${this.namespace ? '0.0.0.0' : '127.0.0.1'}\nport: ${this.port}\n${cluster}\n${this.config}\n`,
    );
    this.log = '';
    const [program, ...args] = [...(this.namespace?.prefix ?? []), NATS_SERVER as string, '-c', join(folder, 'conf')];
    this.child = spawn(program, args, { stdio: ['ignore', 'ignore', 'pipe'] });
    this.child.stderr?.on('data', (chunk) => {
      this.log += chunk;
    });
    try {
      this.port = Number((await this.logs(/client connections on [\d.]+:(\d+)\n/))[1]);
      if (routes) this.routePort = Number((await this.logs(/route connections on [\d.]+:(\d+)\n/))[1]);
      await this.logs(new RegExp(`(Route connection created.*){${routes?.length ?? 0}}`, 's'));
    } finally {
      rmSync(folder, { recursive: true });
    }
  }

  /** With no goodbye, so that what it holds is lost. */
  async kill() {
    if (this.child?.kill('SIGKILL')) await once(this.child, 'exit');
  }

  /** Its connections stay open, and nothing passes. */
  freeze() {
    this.child?.kill('SIGSTOP');
  }

  [Symbol.asyncDispose]() {
    return this.kill();
  }

  private async logs(pattern: RegExp) {
    const { stderr } = this.child as ChildProcess;
    while (!pattern.test(this.log)) {
      if (!stderr?.readable) throw new Error(`nats-server ended:\n${this.log}`);
      await new Promise((resolve) => stderr.once('data', resolve).once('end', resolve));
    }
    return pattern.exec(this.log) as RegExpExecArray;
  }
}
