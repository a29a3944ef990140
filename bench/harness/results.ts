import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Settings, UsageError } from './options.js';
import type { Workload } from './workload.js';

const VERSION = 1;

/** Where results and profiles go. Git ignores it. */
export const RESULTS_FOLDER = fileURLToPath(new URL('../../results', import.meta.url));

/** What became of one entrant in one workload. */
export type Outcome = { readonly samples: number[] } | { readonly unavailable: string } | { readonly failed: string };

/** A workload, with its outcomes by entrant. */
export interface Row extends Pick<Workload, 'name' | 'title' | 'unit' | 'better' | 'goals'> {
  readonly outcomes: Readonly<Record<string, Outcome>>;
}

/** One suite's table. */
export interface SuiteResult {
  readonly name: string;
  readonly columns: readonly string[];
  readonly rows: readonly Row[];
}

/** A whole run, as it is stored: enough to print and draw it again. */
export interface Results {
  readonly version: typeof VERSION;
  readonly date: string;
  readonly commit: string | undefined;
  readonly node: string;
  readonly machine: string;
  readonly settings: Settings;
  readonly suites: readonly SuiteResult[];
}

/** The circumstances of a run that starts now. */
export function describeRun(settings: Settings): Omit<Results, 'suites'> {
  const git = spawnSync('git', ['describe', '--always', '--dirty'], { cwd: new URL('.', import.meta.url) });
  return {
    version: VERSION,
    date: new Date().toISOString(),
    commit: git.status === 0 ? String(git.stdout).trim() : undefined,
    node: process.version,
    machine: `${availableParallelism()} cores of ${cpus()[0]?.model}, ${process.platform} ${process.arch}`,
    settings,
  };
}

/** Returns the path of the new file. */
export function saveResults(results: Results): string {
  const path = join(RESULTS_FOLDER, `${results.date.replaceAll(':', '-')}.json`);
  mkdirSync(RESULTS_FOLDER, { recursive: true });
  writeFileSync(path, `${JSON.stringify(results, undefined, 2)}\n`);
  return path;
}

/** Reads what `saveResults` wrote. */
export function loadResults(path: string): Results {
  try {
    const results: Results = JSON.parse(readFileSync(path, 'utf8'));
    if (results.version !== VERSION) throw new Error(`they are not of version ${VERSION}`);
    return results;
  } catch (error) {
    throw new UsageError(`Cannot read results from ${path}: ${error instanceof Error ? error.message : error}.`);
  }
}
