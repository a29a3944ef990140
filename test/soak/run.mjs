// The soak: real processes on loopback, under traffic and faults. Usage: npm run soak -- [--minutes 30] [--nodes 20]
import { randomInt } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { growthOf } from './growth.mjs';
import { Ledger } from './ledger.mjs';
import { Member } from './member.mjs';

const SAMPLES = 60;
const FAULT_INTERVAL = 12_000;
const SETTLING = 180_000;

const { values } = parseArgs({
  options: {
    minutes: { type: 'string', default: '30' },
    nodes: { type: 'string', default: '20' },
    samples: { type: 'string' },
  },
});
const [duration, size] = [values.minutes * 60_000, Number(values.nodes)];
if (!(duration >= 30_000 && Number.isInteger(size) && size >= 4 && size <= 250)) {
  console.error('Give --minutes 0.5 or more, and --nodes from 4 to 250.');
  process.exit(2);
}

const folder = mkdtempSync(join(tmpdir(), 'peerbus-soak-'));
const members = Array.from({ length: size }, (_, index) => new Member(index, join(folder, String(index))));
// Only a process that lives throughout can show a leak, so half are never ended. Visitors come back under new keys.
const steady = members.slice(0, size / 2);
const visitors = members.slice(-Math.ceil(size / 10));
const residents = members.filter((member) => !visitors.includes(member));
const restless = residents.filter((member) => !steady.includes(member));

process.on('exit', () => {
  for (const member of members) member.kill();
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
});
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1));

const faults = [];
const ledger = new Ledger();
const samples = new Map(steady.map((member) => [member, []]));
/** For each publish, the lives that heard it. */
const audiences = new Map();
const audienceOf = (key) => audiences.get(key) ?? audiences.set(key, new Set()).get(key);
const busy = new Set();

function fail(text) {
  faults.push(text);
  console.error(text);
}

for (const member of members) {
  member.on('fault', ({ text }) => fail(`${member.name}: ${text}`));
  member.on('stored', (letter) => ledger.store(member.id, letter.to, letter));
  member.on('got', (letter) => ledger.receive(letter.from, member.id, letter));
  member.on('published', ({ key }) => audienceOf(key));
  member.on('sample', (sample) => samples.get(member).push({ ...sample, at: performance.now() }));
  member.on('heard', ({ key }) => {
    if (audienceOf(key).has(member.life)) fail(`${member.name} heard the publish ${key} twice.`);
    audienceOf(key).add(member.life);
  });
}

const seeds = () => members.slice(0, 2).flatMap(({ address }) => address ?? []);
const residentIds = () => residents.map(({ id }) => id);

async function comeBack(member) {
  await sleep(randomInt(10_000));
  await member.start(seeds());
  member.order('talk', residentIds());
}

const FAULTS = {
  SIGKILL: {
    among: restless,
    async strike(member) {
      await member.kill();
      ledger.died(member.id);
      await comeBack(member);
    },
  },
  // Some pauses are long enough for peers to give the link up.
  SIGSTOP: { among: members, strike: (member) => member.pause(randomInt(1000, Math.min(60_000, duration / 4))) },
  restart: { among: restless, strike: (member) => member.close().then(() => comeBack(member)) },
  'new key': {
    among: visitors,
    async strike(member) {
      await (randomInt(2) ? member.kill() : member.close());
      member.forgetKey();
      await comeBack(member);
    },
  },
};
const TURNS = ['SIGKILL', 'SIGSTOP', 'restart', 'SIGKILL', 'SIGSTOP', 'new key'];
const struck = Object.fromEntries(Object.keys(FAULTS).map((name) => [name, 0]));
let turn = 0;

async function strike() {
  const name = TURNS[turn++ % TURNS.length];
  const free = FAULTS[name].among.filter((member) => !busy.has(member));
  if (free.length === 0) return;
  const member = free[randomInt(free.length)];
  struck[name]++;
  busy.add(member);
  await FAULTS[name].strike(member);
  busy.delete(member);
}

async function settled(predicate) {
  for (const end = performance.now() + SETTLING; !predicate() && performance.now() < end; ) await sleep(200);
  return predicate();
}

for (const member of members) await member.start(seeds());
for (const member of members) member.order('talk', residentIds());
console.log(`${size} processes run for ${values.minutes} minutes.`);

const timers = [
  setInterval(strike, Math.min(FAULT_INTERVAL, duration / 12)),
  setInterval(() => {
    for (const member of steady) if (!busy.has(member)) member.order('sample');
  }, duration / SAMPLES),
  setInterval(() => console.log(`${ledger.stored} letters stored, ${ledger.owed().length} on their way.`), 60_000),
];
await sleep(duration);
timers.forEach(clearInterval);

if (!(await settled(() => busy.size === 0))) throw new Error('A fault did not end.');
// Long enough for the last process that came back to have joined.
await sleep(10_000);
for (const member of members) member.order('hush');
const published = [...audiences.values()];
for (const member of members) member.order('publish', `last of ${member.name}`);
const unheard = () => members.filter(({ name }) => audienceOf(`last of ${name}`).size < size);
await settled(() => unheard().length === 0 && ledger.owed().length === 0);
await Promise.all(members.map((member) => member.close()));

for (const { name } of unheard()) fail(`The last publish of ${name} did not reach every node.`);
for (const letter of ledger.owed()) fail(`Letter ${letter} was lost.`);
if (ledger.stored === 0) fail('No letter was stored.');
ledger.faults.forEach(fail);

const series = [...samples.values()];
if (values.samples) writeFileSync(values.samples, JSON.stringify(series));
const growth = growthOf(series);
for (const { measure, flat } of growth) if (!flat) fail(`Not flat: ${measure}.`);

const heard = published.flatMap((audience) => steady.filter(({ life }) => audience.has(life))).length;
const load = series.reduce((sum, all) => sum + (all.at(-1).cpu - all[0].cpu) / (all.at(-1).at - all[0].at), 0);
const percent = (share) => `${(100 * share).toFixed(2)}%`;
console.log('Faults:', struck);
console.log(
  `Letters: ${ledger.stored} stored, ${ledger.owed().length} lost, ${ledger.repeats} run again after SIGKILL.`,
);
console.log(
  `Publishes: ${published.length}. The steady nodes heard ${percent(heard / published.length / steady.length)}.`,
);
console.log(
  `The ${steady.length} steady nodes took ${percent(load)} of a core together. For each, in MiB or as a count:`,
);
for (const { measure, early, late, worst } of growth) {
  console.log(
    `  ${measure}: from ${early.toFixed(1)} to ${late.toFixed(1)}; the most that one grew is ${worst.toFixed(1)}`,
  );
}
console.log(faults.length === 0 ? 'Passed.' : `Failed, with ${faults.length} faults.`);
process.exit(faults.length === 0 ? 0 : 1);
