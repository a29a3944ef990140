import type { Settings } from './options.js';
import type { Outcome, Row } from './results.js';
import { Rig } from './rig.js';
import { type Sampler, Unavailable, type Workload } from './workload.js';

interface Entry {
  readonly entrant: string;
  readonly rig: Rig;
  readonly samples: number[];
  sampler?: Sampler;
  dropped?: Outcome;
}

/** Warms every entrant up, then samples them in turns. One that fails drops out, and the others go on. */
export async function runWorkload(workload: Workload, settings: Settings): Promise<Row> {
  const { name, title, unit, better, goals, once, warmUps = 1 } = workload;
  const entries = workload.entrants.map(
    (entrant): Entry => ({ entrant, rig: new Rig(name, entrant, settings), samples: [] }),
  );

  async function sample(entry: Entry): Promise<void> {
    if (entry.dropped) return;
    try {
      if (!entry.sampler) {
        entry.sampler = await workload.prepare(entry.entrant, entry.rig);
        if (!once) await entry.sampler(warmUps * settings.warmUp);
      }
      const figure = await entry.sampler(settings.duration);
      if (!Number.isFinite(figure) || figure <= 0) throw new Error(`It measured ${figure}.`);
      entry.samples.push(figure);
    } catch (error) {
      const reason = error instanceof Error ? error.message : String(error);
      entry.dropped = error instanceof Unavailable ? { unavailable: reason } : { failed: reason };
    }
    if (once || entry.dropped) await entry.rig.stop();
  }

  for (let round = 0; round < (once ? 1 : settings.rounds); round++) {
    // Each round starts one further on, so that no entrant always has the same place.
    const first = round % entries.length;
    for (const entry of [...entries.slice(first), ...entries.slice(0, first)]) await sample(entry);
  }
  await Promise.all(entries.map(({ rig }) => rig.stop()));

  const outcomes = entries.map(({ entrant, samples, dropped }) => [entrant, dropped ?? { samples }]);
  return { name, title, unit, better, goals, outcomes: Object.fromEntries(outcomes) };
}
