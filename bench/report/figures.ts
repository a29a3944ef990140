import type { Outcome, Results, Row } from '../harness/results.js';
import { median, spread } from '../harness/statistics.js';

/** An entrant's median, if it was measured. */
export function medianOf(row: Row, entrant: string): number | undefined {
  const outcome = row.outcomes[entrant];
  return outcome && 'samples' in outcome ? median(outcome.samples) : undefined;
}

/** Three significant digits, as in `2.61M`. */
export function figure(value: number): string {
  return value.toLocaleString('en', { notation: 'compact', maximumSignificantDigits: 3 }).replace('K', 'k');
}

/** A median with its spread, or why there is none. */
export function summary(outcome: Outcome | undefined): string {
  if (!outcome) return '';
  if ('failed' in outcome) return 'FAILED';
  if ('unavailable' in outcome) return 'cannot run';
  const { samples } = outcome;
  return figure(median(samples)) + (samples.length > 1 ? ` ±${Math.round(100 * spread(samples))}%` : '');
}

/** What a reader must know before believing a run's figures. */
export function caveat({ settings }: Results): string {
  if (settings.quick) return ' A quick run: not to be quoted.';
  return settings.profile ? ' peerbus ran under the profiler: not to be quoted.' : '';
}
