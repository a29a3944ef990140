// Usage: npm run bench -- [--workload NAME]… [--stack NAME]… [--rounds N] [--profile] [--this-node]
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { WorkerProcess } from './worker-process.js';
import { WORKLOADS, type Workload } from './workloads.js';

const { values } = parseArgs({
  options: {
    workload: { type: 'string', multiple: true, default: Object.keys(WORKLOADS) },
    stack: { type: 'string', multiple: true, default: ['peerbus', 'libp2p', 'hyperswarm', 'hyperswarm-corked', 'tls'] },
    rounds: { type: 'string', default: '3' },
    profile: { type: 'boolean', default: false },
    'this-node': { type: 'boolean' },
  },
});

async function sample(workload: Workload, stack: string): Promise<number> {
  const [server, client] = [new WorkerProcess(stack, values.profile), new WorkerProcess(stack, values.profile)];
  try {
    return await workload.sample({ server, client, address: await server.call('serve') });
  } finally {
    await client.stop();
    await server.stop();
  }
}

function median(samples: readonly number[] = []): number {
  const sorted = samples.toSorted((a, b) => a - b);
  return ((sorted[(sorted.length - 1) >> 1] ?? Number.NaN) + (sorted[sorted.length >> 1] ?? Number.NaN)) / 2;
}

function cell(samples: readonly number[] | undefined): string {
  if (!samples) return '';
  const figure = median(samples).toLocaleString('en', { notation: 'compact', maximumSignificantDigits: 3 });
  const spread = (Math.max(...samples) - Math.min(...samples)) / 2 / median(samples);
  return samples.length > 1 ? `${figure} ±${Math.round(100 * spread)}%` : figure;
}

function verdicts({ targets = {}, ceiling }: Workload, samples: Map<string, number[]>): string {
  const ours = median(samples.get('peerbus'));
  const word = (met: boolean): string => (met ? 'met' : 'MISSED');
  if (ceiling !== undefined) return `${ceiling} at most: ${word(ours <= ceiling)}`;
  const ratios = Object.entries(targets).filter(([stack]) => samples.has(stack));
  return ratios
    .map(([stack, target]) => {
      const ratio = ours / median(samples.get(stack));
      return `${ratio.toFixed(1)}× ${stack} (${target}×: ${word(ratio >= target)})`;
    })
    .join(', ');
}

console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0]?.model}, ${values.rounds} rounds\n`);
console.log(`| Workload | ${values.stack.join(' | ')} | Against the target |`);
console.log(`|${'---|'.repeat(values.stack.length + 2)}`);
for (const name of values.workload) {
  const workload = WORKLOADS[name];
  if (!workload) throw new Error(`There is no workload '${name}'. Choose from: ${Object.keys(WORKLOADS).join(', ')}.`);
  const samples = new Map<string, number[]>();
  for (let round = workload.ceiling ? 1 : Number(values.rounds); round > 0; round--) {
    for (const stack of values.stack.filter((each) => workload.batches || !each.endsWith('-corked'))) {
      samples.set(stack, [...(samples.get(stack) ?? []), await sample(workload, stack)]);
    }
  }
  const cells = values.stack.map((stack) => cell(samples.get(stack)));
  console.log(`| ${workload.title} | ${cells.join(' | ')} | ${verdicts(workload, samples)} |`);
}
