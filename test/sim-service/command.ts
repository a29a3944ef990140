import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { node, project, ROOT } from '../support/programs.js';
import { clientOf } from './served.js';

const MAIN = join(ROOT, 'dist/src/cli/main.js');

/** The built `peerbus sim`, in a folder of its own that holds its data directory too. */
export function workplace(files: Record<string, string> = {}) {
  const folder = project(files);
  const env = { PEERBUS_DATA_DIR: join(folder, 'data'), PEERBUS_SIM_URL: '' };
  const run = (...args: string[]) => node([MAIN, 'sim', ...args], folder, env);

  /** For one that goes on until it is ended. `output` grows. */
  function start(...args: string[]) {
    const child = spawn(process.execPath, [MAIN, 'sim', ...args], { cwd: folder, env: { ...process.env, ...env } });
    const output = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr']) {
      child[name].on('data', (chunk) => {
        output[name] += chunk;
      });
    }
    const exited = once(child, 'exit').then(([code, signal]) => code ?? signal);
    onTestFinished(async () => {
      child.kill('SIGKILL');
      await exited;
    });
    return { child, output, exited };
  }

  async function serve(...args: string[]) {
    const started = start('serve', ...args);
    const failed = started.exited.then((end) => new Error(`It ended with ${end}: ${started.output.stderr}`));
    const failure = await Promise.race([once(started.child.stdout, 'data'), failed]);
    if (failure instanceof Error) throw failure;
    const page = started.output.stdout.trim();
    const { origin, hash } = new URL(page);
    return { ...started, page, ...clientOf({ url: origin, token: hash.slice('#token='.length) }) };
  }
  return { folder, run, start, serve };
}
