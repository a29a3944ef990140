// HolePunch with no help from port mapping or STUN, against the kernel's NAT.
import { beforeEach, expect, test } from 'vitest';
import { type Host, Internet, needsNatLab } from './support/nat-lab.js';
import { Program } from './support/processes.js';

beforeEach(needsNatLab);

/** Resolves to the far end of the link from `from` to `to`, once it is direct or `patience` is over. */
async function endpointBetween(net: Internet, from: Host, to: Host, patience = 4000) {
  const hosts = [await net.host(), from, to];
  const [relay, a, b] = await Promise.all(hosts.map(({ namespace }) => Program.start('punch-node', namespace)));
  const relays = await relay.call('relay');
  const [, id] = await Promise.all([a, b].map((end) => end.call('start', relays)));
  const { endpoint, whole } = await a.call('reach', { id, patience });
  expect([whole, a.stderr + b.stderr + relay.stderr]).toEqual([true, '']);
  return endpoint;
}

/** A router that tracks what strangers send it, so that an early punch takes the port that its host needs. */
async function behindOpenRouter(net: Internet) {
  const router = await net.router();
  router.outside.namespace.run('nft', 'flush chain inet router input');
  return router.host();
}

test('a punch gets through two NATs whose routers track unsolicited packets', async () => {
  const net = await Internet.create();
  const [a, b] = [await behindOpenRouter(net), await behindOpenRouter(net)];
  expect(await endpointBetween(net, a, b)).toContain(`utp://${b.publicIp}:`);
});

test('a punch gets through two NATs in a row', async () => {
  const net = await Internet.create();
  const [a, b] = [await net.host('preserving'), await (await (await net.router()).router()).host()];
  expect(await endpointBetween(net, a, b)).toContain(`utp://${b.publicIp}:`);
});

test('a host with no UDP dials back to a public one', async () => {
  const net = await Internet.create();
  const [a, b] = [await net.host('public'), await net.host('udp-blocked')];
  expect(await endpointBetween(net, a, b)).toContain(`tcp://${b.publicIp}:`);
});

test('two hosts behind one NAT that does no hairpinning meet at their local addresses', async () => {
  const net = await Internet.create();
  const router = await net.router();
  const [a, b] = [await router.host(), await router.host()];
  expect(await endpointBetween(net, a, b)).toContain(`://${b.ip}:`);
});

test('a punch that a NAT with random ports defeats leaves the relayed link whole', async () => {
  const net = await Internet.create();
  const [a, b] = [await net.host('preserving'), await net.host('randomising')];
  expect(await endpointBetween(net, a, b, 1500)).toMatch(/^relay:/);
});
