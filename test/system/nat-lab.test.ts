// The other NAT tests mean something only if the lab's routers behave as their names say.
import { beforeEach, expect, test } from 'vitest';
import { type Host, Internet, needsNatLab } from './support/nat-lab.js';
import { Program } from './support/processes.js';

beforeEach(needsNatLab);

async function endOn({ namespace, publicIp }: Host) {
  const program = await Program.start('udp-end', namespace);
  for (const port of [4000, 4001]) await program.call('bind', port);
  const heard = () => program.call<{ text: string; address: string; port: number }[]>('heard');
  return {
    publicIp,
    heard,
    texts: async () => (await heard()).map(({ text }) => text),
    send: (text: string, host: string, port = 4000, from = 4000) => program.call('send', { from, text, host, port }),
  };
}

test('each kind of router translates and filters as its name says', async () => {
  const net = await Internet.create();
  const server = await endOn(await net.host('public'));
  const blocked = await endOn(await net.host('udp-blocked'));
  const preserving = await endOn(await net.host('preserving'));
  const randomising = await endOn(await net.host('randomising'));
  const lenient = await endOn(await (await net.router({ filter: 'address' })).host());
  const twice = await endOn(await (await (await net.router()).router()).host());

  for (const [name, end] of Object.entries({ blocked, preserving, randomising, lenient, twice })) {
    for (const port of [4000, 4001]) await end.send(name, server.publicIp, port);
  }
  await expect.poll(server.heard).toHaveLength(8);
  const seen = async (name: string) =>
    (await server.heard()).filter(({ text }) => text === name).map(({ address, port }) => `${address}:${port}`);
  expect(await seen('blocked')).toEqual([]);
  expect(await seen('preserving')).toEqual(Array(2).fill(`${preserving.publicIp}:4000`));
  expect(await seen('twice')).toEqual(Array(2).fill(`${twice.publicIp}:4000`));
  expect(new Set(await seen('randomising')).size).toBe(2);

  for (const end of [preserving, lenient]) {
    await end.send('opens', server.publicIp, 4000, 4001);
    await server.send('other port', end.publicIp, 4001, 4001);
    await server.send('reply', end.publicIp, 4001, 4000);
  }
  await expect.poll(preserving.texts).toEqual(['reply']);
  await expect.poll(lenient.texts).toEqual(['other port', 'reply']);
});

test('a router does no hairpinning', async () => {
  const router = await (await Internet.create()).router();
  const [a, b] = [await router.host(), await router.host()];
  const [sender, receiver] = [await endOn(a), await endOn(b)];
  await receiver.send('opens', b.publicIp);
  await sender.send('outside', b.publicIp);
  await sender.send('inside', b.ip);
  await expect.poll(receiver.texts).toEqual(['inside']);
});
