import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { type Options, parseOptions, USAGE, UsageError } from './harness/options.js';
import { describeRun, loadResults, type Results, type SuiteResult, saveResults } from './harness/results.js';
import { runWorkload } from './harness/runner.js';
import { chart } from './report/chart.js';
import { report } from './report/report.js';
import { SUITES } from './suites.js';

const README_CHART = fileURLToPath(new URL('../../docs/benchmark.svg', import.meta.url));

async function measure({ suites, settings }: Options): Promise<Results> {
  const run = describeRun(settings);
  const measured: SuiteResult[] = [];
  for (const { name, columns, workloads } of suites) {
    const rows = [];
    for (const workload of workloads) {
      const start = performance.now();
      rows.push(await runWorkload(workload, settings));
      console.error(`${name}/${workload.name} took ${Math.round((performance.now() - start) / 1000)} s`);
    }
    measured.push({ name, columns, rows });
  }
  const results = { ...run, suites: measured };
  const path = saveResults(results);
  writeFileSync(path.replace(/json$/, 'svg'), chart(results));
  console.error(`Saved ${path}, and its chart beside it.\n`);
  return results;
}

function anyFailed({ suites }: Results): boolean {
  const outcomes = suites.flatMap(({ rows }) => rows).flatMap((row) => Object.values(row.outcomes));
  return outcomes.some((outcome) => 'failed' in outcome);
}

async function main(): Promise<void> {
  const options = parseOptions(process.argv.slice(2), SUITES);
  if (options.help) {
    console.log(USAGE);
    for (const { name, workloads } of SUITES) {
      console.log(`\nWorkloads of the suite '${name}':`);
      for (const workload of workloads) console.log(`  ${workload.name.padEnd(18)}${workload.title}`);
    }
    return;
  }
  const results = options.from === undefined ? await measure(options) : loadResults(options.from);
  console.log(report(results, options.markdown ? 'markdown' : 'text'));
  if (options.chart) writeFileSync(README_CHART, chart(results));
  if (anyFailed(results)) process.exitCode = 1;
}

// Left to its default, a signal would skip the exit handler that ends the workers.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

try {
  await main();
} catch (error) {
  if (!(error instanceof UsageError)) throw error;
  console.error(error.message);
  process.exitCode = 2;
}
