import type { Results, Row, SuiteResult } from '../harness/results.js';
import { OURS } from '../harness/workload.js';
import { caveat, figure, medianOf, summary } from './figures.js';
import { GOAL_HEADINGS, goalLines } from './goals.js';
import { type Format, table } from './table.js';

/** A run's figures, its goals, where another stack is ahead, and what did not run. */
export function report(results: Results, format: Format): string {
  const { node, machine, date, commit, settings } = results;
  const heading =
    `Node ${node} on ${machine}, ${date.slice(0, 10)}${commit ? `, commit ${commit}` : ''}.\n` +
    `Median ± half the range; ${settings.rounds} × ${settings.duration} ms.${caveat(results)}`;
  return [heading, ...results.suites.flatMap((suite) => sections(suite, format))].join('\n\n');
}

function sections({ columns, rows }: SuiteResult, format: Format): string[] {
  const figures = rows.map((row) => [
    row.title,
    row.better === 'lower' ? `${row.unit}, lower is better` : row.unit,
    ...columns.map((entrant) => summary(row.outcomes[entrant])),
  ]);
  const goals = rows.flatMap((row) => goalLines(row, columns));
  return [
    table(['Workload', 'Unit', ...columns], figures, format),
    ...(goals.length > 0 ? [table(GOAL_HEADINGS, goals, format)] : []),
    ...list(
      'Ahead of peerbus:',
      rows.flatMap((row) => leaders(row, columns)),
    ),
    ...list('Not measured:', [...new Set(rows.flatMap(absences))]),
  ];
}

function list(heading: string, items: readonly string[]): string[] {
  return items.length > 0 ? [heading, items.map((item) => `- ${item}`).join('\n')] : [];
}

function leaders(row: Row, columns: readonly string[]): string[] {
  const ours = medianOf(row, OURS);
  const ahead = columns.flatMap((entrant) => {
    const theirs = medianOf(row, entrant);
    if (ours === undefined || theirs === undefined) return [];
    const lead = row.better === 'higher' ? theirs / ours : ours / theirs;
    return lead > 1 ? [`${entrant} by ${figure(lead)}×`] : [];
  });
  return ahead.length > 0 ? [`${row.title}: ${ahead.join(', ')}`] : [];
}

function absences({ name, outcomes }: Row): string[] {
  return Object.entries(outcomes).flatMap(([entrant, outcome]) => {
    if ('failed' in outcome) return [`${entrant} failed in '${name}': ${outcome.failed}`];
    return 'unavailable' in outcome ? [outcome.unavailable] : [];
  });
}
