import { expect } from 'vitest';
import { sandbox } from './command.js';

/**
 * Two `peerbus run` find each other, `publish` on one appears in `subscribe` on the other, and curl reads the metrics.
 */
export async function runTwoNodes(bin: string) {
  const { node, peerbus, start, exec } = sandbox({}, [bin]);
  const a = await node('--name a');
  const b = await node(`--name b --seed ${a.address} --admin 127.0.0.1:0`);
  await Promise.all([a, b].map((each) => each.printed(/A peer has connected/, 'stderr')));
  expect(JSON.parse((await peerbus('peers --name a --json')).stdout)).toMatchObject([{ id: b.id }]);

  const reader = start('subscribe --name b --json --count 1 chat');
  await reader.printed(/"ready":true/, 'stderr');
  expect(await peerbus('publish --name a chat hello')).toMatchObject({ code: 0, stderr: '' });
  expect(JSON.parse((await reader.ended).stdout)).toMatchObject({ type: 'chat', origin: a.id, value: 'hello' });

  const url = `${await b.printed(/"url":"(.*?)"/, 'stderr')}/metrics`;
  const curl = (...args: string[]) => exec(['curl', '--silent', '--fail-with-body', ...args, url]).ended;
  const token = (await peerbus('token --name b')).stdout.trim();
  expect((await curl('--header', `Authorization: Bearer ${token}`)).stdout).toMatch(/^peerbus_peers\b.* 1$/m);
  expect((await curl()).stdout).toContain('UNAUTHORIZED');
  expect(a.stderr, 'HTTP without --admin').not.toContain('"url"');

  expect(await Promise.all([a.stop('SIGINT'), b.stop('SIGTERM')])).toMatchObject([{ code: 0 }, { code: 0 }]);
}
