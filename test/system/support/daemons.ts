import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import type { Namespace } from './namespaces.js';

/** A server of another project, in a namespace. It ends with the test, or with the test runner if that is killed. */
export class Daemon {
  /** All that it has printed. */
  output = '';

  private constructor(readonly stop: () => Promise<void>) {}

  /**
   * Resolves once it has bound the UDP port.
   * @param command Given a folder for the server's files.
   */
  static async start(namespace: Namespace, udpPort: number, command: (folder: string) => string[]): Promise<Daemon> {
    const folder = mkdtempSync(join(tmpdir(), 'peerbus-daemon-'));
    const child = spawn('setpriv', ['--pdeathsig', 'KILL', ...namespace.prefix, ...command(folder)]);
    const exited = once(child, 'close');
    const daemon = new Daemon(async () => {
      child.kill('SIGKILL');
      await exited;
      rmSync(folder, { recursive: true, force: true });
    });
    onTestFinished(daemon.stop);
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (chunk) => {
        daemon.output += chunk;
      });
    }
    const isBound = () => namespace.run('ss', '-Hlun', `sport = :${udpPort}`) !== '';
    await expect.poll(() => child.exitCode !== null || isBound(), { interval: 20 }).toBe(true);
    if (child.exitCode !== null) throw new Error(`The server ended with ${child.exitCode}.\n${daemon.output}`);
    return daemon;
  }
}
