import type { Row } from '../harness/results.js';
import { type Bound, type Goal, OURS } from '../harness/workload.js';
import { figure, medianOf, summary } from './figures.js';

/** The headings of `goalLines`. */
export const GOAL_HEADINGS = ['Workload', 'Against', 'Measured', 'Wanted', 'Verdict'];

interface Comparison {
  readonly cells: string[];
  readonly met: boolean;
}

/** A line for each of a row's bounds that can be judged. Only entrants outside `columns` show their figure. */
export function goalLines(row: Row, columns: readonly string[]): string[][] {
  const lines = row.goals.flatMap((goal) => judge(row, goal, columns));
  return lines.map((cells, index) => [index === 0 ? row.title : '', ...cells]);
}

function judge(row: Row, goal: Goal, columns: readonly string[]): string[][] {
  const comparisons = (goal.or ? [goal, goal.or] : [goal]).map((bound) => compare(row, bound, columns));
  const anyMet = comparisons.some((comparison) => comparison?.met);
  // An alternative that was not measured might have been met.
  if (!anyMet && comparisons.includes(undefined)) return [];
  const verdict = (met: boolean): string => {
    if (met) return `${goal.tier} met`;
    if (anyMet) return 'met the other way';
    return goal.tier === 'aim' ? 'short of the aim' : `${goal.tier} MISSED`;
  };
  return comparisons.flatMap((comparison) => (comparison ? [[...comparison.cells, verdict(comparison.met)]] : []));
}

function compare(row: Row, { against, bound }: Bound, columns: readonly string[]): Comparison | undefined {
  const ours = medianOf(row, OURS);
  const theirs = against === undefined ? 1 : medianOf(row, against);
  if (ours === undefined || theirs === undefined) return undefined;
  const measured = ours / theirs;
  const unit = against === undefined ? ` ${row.unit}` : '×';
  const hidden = against !== undefined && !columns.includes(against);
  return {
    cells: [
      hidden ? `${against} (${summary(row.outcomes[against])})` : (against ?? ''),
      figure(measured) + unit,
      `${row.better === 'higher' ? '≥' : '≤'} ${figure(bound)}${unit}`,
    ],
    met: row.better === 'higher' ? measured >= bound : measured <= bound,
  };
}
