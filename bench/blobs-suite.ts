import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type * as Blob from './ends/blob.js';
import { shared } from './harness/shared-run.js';
import type { WorkerProcess } from './harness/worker-process.js';
import { type Goal, OURS, type Sampler, type Suite, type Workload } from './harness/workload.js';

const MEBIBYTES = 2048;
const QUICK_MEBIBYTES = 64;
const ALLOWANCE = { timeout: 15 * 60_000 };
const MEMORY: Goal[] = [{ tier: 'target', bound: 250 }];

const transfer = shared(async (rig) => {
  const folder = mkdtempSync(join(tmpdir(), 'peerbus-bench-'));
  const remove = (): void => rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  // A signal skips `finally`.
  process.on('exit', remove);
  try {
    const [original, copy] = [join(folder, 'original'), join(folder, 'copy')];
    const spawn = (): WorkerProcess<typeof Blob> => rig.spawn<typeof Blob>('ends/blob', ALLOWANCE);
    // A third process makes and compares the files, so that neither end is charged with it.
    const [clerk, holder, fetcher] = [spawn(), spawn(), spawn()];
    await clerk.call('makeFile', original, rig.settings.quick ? QUICK_MEBIBYTES : MEBIBYTES);
    const { hash, from } = await holder.call('share', original);
    const rate = await fetcher.call('fetchBlob', hash, from, copy);
    const [sent, received] = await Promise.all([clerk.call('digest', original), clerk.call('digest', copy)]);
    if (sent !== received) throw new Error('The copy differs from the original.');
    return { rate, holder: await holder.call('usage'), fetcher: await fetcher.call('usage') };
  } finally {
    await rig.stop();
    remove();
  }
});

function row(
  [name, title, unit]: [string, string, string],
  figure: (result: Awaited<ReturnType<typeof transfer>>) => number,
  goals: Goal[] = [],
): Workload {
  return {
    name,
    title,
    unit,
    better: unit === 'MB/s' ? 'higher' : 'lower',
    entrants: [OURS],
    goals,
    once: true,
    prepare:
      async (_, rig): Promise<Sampler> =>
      () =>
        transfer(rig).then(figure),
  };
}

/** One file of 2 GiB crosses loopback, from one process to another. */
export const blobs: Suite = {
  name: 'blobs',
  columns: [OURS],
  workloads: [
    row(['blob-holder', 'Peak resident memory of the holder', 'MiB'], ({ holder }) => holder.resident, MEMORY),
    row(['blob-fetcher', 'Peak resident memory of the fetcher', 'MiB'], ({ fetcher }) => fetcher.resident, MEMORY),
    row(['blob-rate', 'A file, from disk to disk', 'MB/s'], ({ rate }) => rate),
    row(['blob-cpu', 'Processor time of the fetcher', 's'], ({ fetcher }) => fetcher.cpu),
  ],
};
