import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder } from '../support/folder.js';
import { Program } from './support/processes.js';

const COUNT = 20;

interface Member {
  readonly program: Program;
  readonly dataDir: string;
  readonly id: string;
  readonly address: string;
}

/**
 * Resolves once each has joined. All are loaded first, so that they start at one moment however slow the machine is.
 */
async function start(places: { dataDir: string; listen: string }[], seeds: string[]): Promise<Member[]> {
  const programs = await Promise.all(places.map(() => Program.start('overlay-node')));
  return Promise.all(
    programs.map(async (program, index) => {
      const node = await program.call<{ id: string; address: string }>('start', { ...places[index], seeds });
      return { program, dataDir: places[index].dataDir, ...node };
    }),
  );
}

async function killAndRestart(members: Member[], seeds: string[], listenOf: (member: Member) => string) {
  for (const end of await Promise.all(members.map(({ program }) => program.kill()))) expect(end).toBe('SIGKILL');
  const places = members.map((member) => ({ dataDir: member.dataDir, listen: listenOf(member) }));
  const restarted = await start(places, seeds);
  expect(restarted.map(({ id }) => id)).toEqual(members.map(({ id }) => id));
  return restarted;
}

async function expectAllToHearAllOnce(members: Member[], line: string) {
  await Promise.all(members.map(({ program }) => program.call('publish', line)));
  const expected = members.map(({ id }) => `${id} ${line}`).sort();
  for (const { program } of members) await expect.poll(() => program.call('heard', line)).toEqual(expected);
}

test('twenty processes join, publish, are killed, restart with their ids, and rejoin', {
  timeout: 400_000,
}, async () => {
  const root = folder();
  // Each has a loopback address of its own. Dials come from 127.0.0.1, so none can take a port while its owner is down.
  const places = Array.from({ length: COUNT }, (_, index) => ({
    dataDir: join(root, `node-${index}`),
    listen: process.platform === 'linux' ? `127.0.0.${2 + index}:0` : '127.0.0.1:0',
  }));
  const [seed] = await start(places.slice(0, 1), []);
  const seeds = [seed.address];
  let members = [seed, ...(await start(places.slice(1), seeds))];
  await expectAllToHearAllOnce(members, 'first');

  // All at once, the seed too, which now finds its own address in the list.
  members = await killAndRestart(members, seeds, ({ address }) => address);
  await expectAllToHearAllOnce(members, 'second');

  // The seed stays down, and half of the rest come back on new ports.
  await members[0].program.kill();
  const moved = await killAndRestart(members.slice(1, 11), seeds, ({ address }) => address.replace(/\d+$/, '0'));
  members = [...moved, ...members.slice(11)];
  await expectAllToHearAllOnce(members, 'third');

  await Promise.all(members.map(({ program }) => program.call('close')));
  expect(await Promise.all(members.map(({ program }) => program.exited))).toEqual(members.map(() => 0));
});
