// Runs the tests that use test/support/fuzz.ts, a few files at a time, each time with a fresh seed.
// Usage: npm run fuzz -- [--minutes 20] [PART_OF_A_PATH...]
import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

/** A batch that takes longer has hung. A loop that never yields is beyond vitest's own timeout. */
const TIMEOUT = 300_000;
const HEAP_MIB = 512;
/** Files for one start of vitest. The time is looked at between starts. */
const BATCH = 6;

process.chdir(fileURLToPath(new URL('../..', import.meta.url)));
const { values, positionals } = parseArgs({
  options: { minutes: { type: 'string', default: '20' } },
  allowPositionals: true,
});
const files = readdirSync('test', { recursive: true })
  .map((path) => `test/${path}`)
  .filter((path) => path.endsWith('.test.ts'))
  .filter((path) => path.endsWith('.fuzz.test.ts') || readFileSync(path, 'utf8').includes('/support/fuzz.js'))
  .filter((path) => positionals.length === 0 || positionals.some((part) => path.includes(part)));
if (!(values.minutes > 0) || files.length === 0) {
  console.error('Give --minutes above 0, and only parts of the paths of tests that fuzz.');
  process.exit(2);
}
const deadline = performance.now() + values.minutes * 60_000;
let vitest;

/** vitest leads a process group, which has its workers too. */
function endVitest() {
  try {
    if (vitest) process.kill(-vitest.pid, 'SIGKILL');
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}
process.on('exit', endVitest);
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1));

/** Resolves to whether these files passed. */
async function fuzz(batch, seed) {
  const args = ['node_modules/vitest/vitest.mjs', 'run', '--maxWorkers=1', `--testTimeout=${TIMEOUT}`, ...batch];
  const env = { ...process.env, PEERBUS_FUZZ: seed, NODE_OPTIONS: `--max-old-space-size=${HEAP_MIB}` };
  vitest = spawn(process.execPath, args, { env, detached: true, stdio: ['ignore', 'pipe', 'pipe'] });
  let output = '';
  const keep = (text) => {
    output += text;
  };
  vitest.stdout.on('data', keep);
  vitest.stderr.on('data', keep);
  const watchdog = setTimeout(() => {
    output += '\nA test has hung.';
    endVitest();
  }, TIMEOUT);
  const [code] = await once(vitest, 'close');
  clearTimeout(watchdog);
  vitest = undefined;
  if (code !== 0) console.error(`${output}\nReplay it with: PEERBUS_FUZZ=${seed} npx vitest run ${batch.join(' ')}\n`);
  return code === 0;
}

let [queue, done, failures] = [[], 0, 0];
while (performance.now() < deadline) {
  if (queue.length === 0) queue = [...files];
  const batch = Array.from(
    { length: Math.min(BATCH, queue.length) },
    () => queue.splice(randomInt(queue.length), 1)[0],
  );
  const seed = randomInt(2 ** 31);
  console.log(`Seed ${seed}: ${batch.join(' ')}`);
  if (!(await fuzz(batch, seed))) failures++;
  done += batch.length;
}
console.log(`${done} runs of ${files.length} files. ${failures === 0 ? 'All passed' : `${failures} seeds failed`}.`);
process.exit(failures === 0 ? 0 : 1);
