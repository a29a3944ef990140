import { parseArgs } from 'node:util';
import type { Suite } from './workload.js';

/** What `--help` prints. */
export const USAGE = `Usage: npm run bench -- [options]

  --suite NAME      only this suite; repeat it, or give a list with commas
  --workload NAME   only this workload, likewise
  --stack NAME      only this stack, likewise
  --quick           one short round with fewer peers: shows that things run, not how fast
  --large           also simulate 10,000 nodes, or 2,000 with --quick: up to 30 minutes and 16 GiB
  --rounds N        samples of each stack (default 5)
  --duration MS     length of a sample (default 600)
  --profile         write CPU profiles of the peerbus processes to bench/results/profiles
  --this-node       run on the Node at hand, not on the pinned Node 24
  --markdown        print the tables as Markdown, for docs/performance.md
  --chart           draw docs/benchmark.svg
  --from FILE       report on saved results, and measure nothing`;

/** How a run measures. Times are milliseconds. */
export interface Settings {
  readonly rounds: number;
  readonly duration: number;
  readonly warmUp: number;
  readonly quick: boolean;
  readonly large: boolean;
  readonly profile: boolean;
}

/** The command line, checked. */
export interface Options {
  /** Cut down to the chosen workloads and stacks. */
  readonly suites: readonly Suite[];
  readonly settings: Settings;
  readonly from: string | undefined;
  readonly markdown: boolean;
  readonly chart: boolean;
  readonly help: boolean;
}

/** A mistake on the command line, which needs no stack trace. */
export class UsageError extends Error {}

const LIST = { type: 'string', multiple: true } as const;
const VALUE = { type: 'string' } as const;
const FLAG = { type: 'boolean', default: false } as const;
const FLAGS = { quick: FLAG, large: FLAG, profile: FLAG, 'this-node': FLAG, markdown: FLAG, chart: FLAG, help: FLAG };
const SYNTAX = { suite: LIST, workload: LIST, stack: LIST, rounds: VALUE, duration: VALUE, from: VALUE, ...FLAGS };

type Values = ReturnType<typeof parseArgs<{ options: typeof SYNTAX }>>['values'];

/** Throws `UsageError` for an unknown option or name. */
export function parseOptions(args: string[], suites: readonly Suite[]): Options {
  const values = parse(args);
  const { quick, large, profile, from, markdown, chart, help } = values;
  const duration = whole('duration', values.duration ?? (quick ? '150' : '600'), 10_000);
  const rounds = whole('rounds', values.rounds ?? (quick ? '1' : '5'), 100);
  const settings = { rounds, duration, warmUp: quick ? duration : 2 * duration, quick, large, profile };
  return { suites: select(suites, values), settings, from, markdown, chart, help };
}

function parse(args: string[]): Values {
  try {
    return parseArgs({ args, options: SYNTAX }).values;
  } catch (error) {
    throw new UsageError(`${error instanceof Error ? error.message : error}\n\n${USAGE}`);
  }
}

function whole(option: string, text: string, most: number): number {
  const value = Number(text);
  if (Number.isInteger(value) && value >= 1 && value <= most) return value;
  throw new UsageError(`--${option} takes a whole number from 1 to ${most}, not '${text}'.`);
}

function select(suites: readonly Suite[], values: Values): Suite[] {
  const all = suites.flatMap(({ workloads }) => workloads);
  const suiteNames = chosen('suite', values.suite, names(suites));
  const workloadNames = chosen('workload', values.workload, names(all));
  const stacks = chosen('stack', values.stack, [...new Set(all.flatMap(({ entrants }) => entrants))]);
  const isChosen = (entrant: string): boolean => stacks.includes(entrant);

  const selected = suites
    .filter(({ name }) => suiteNames.includes(name))
    .map(({ name, columns, workloads }) => ({
      name,
      columns: columns.filter(isChosen),
      workloads: workloads
        .map((workload) => ({ ...workload, entrants: workload.entrants.filter(isChosen) }))
        .filter((workload) => workloadNames.includes(workload.name) && workload.entrants.length > 0),
    }))
    .filter(({ workloads }) => workloads.length > 0);
  if (selected.length === 0) throw new UsageError('No workload fits all of those filters. Drop one of them.');
  return selected;
}

function names(items: readonly { name: string }[]): string[] {
  return items.map(({ name }) => name);
}

function chosen(kind: string, given: string[] | undefined, known: string[]): string[] {
  const wanted = given?.flatMap((list) => list.split(',')) ?? known;
  const unknown = wanted.find((name) => !known.includes(name));
  if (unknown !== undefined)
    throw new UsageError(`There is no ${kind} '${unknown}'. Choose from: ${known.join(', ')}.`);
  return wanted;
}
