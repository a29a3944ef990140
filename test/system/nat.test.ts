import { beforeEach, expect, test } from 'vitest';
import { MAIN, sandbox } from '../cli/command.js';
import { type Host, Internet, needsNatLab } from './support/nat-lab.js';
import { type NatNode, natNodeOn } from './support/nat-nodes.js';
import { Program } from './support/processes.js';

beforeEach(needsNatLab);

const LISTEN = ['tcp://0.0.0.0:7400', 'utp://0.0.0.0:7400'];

/** An internet with public nodes, and a way to start a node that is linked to them. */
async function world(count = 1) {
  const net = await Internet.create();
  const start = async () => natNodeOn(await net.host(), { relays: true });
  const helpers = await Promise.all(Array.from({ length: count }, start));
  const linked = async (host: Host, options = {}) => {
    const node = await natNodeOn(host, { listen: LISTEN, ...options });
    await Promise.all(helpers.map(({ address }) => node.program.call('connect', address)));
    return node;
  };
  return { net, helpers, linked };
}

/** Its direct addresses, but for those of its own interfaces. */
const outsideOf = async ({ addresses, host }: NatNode) =>
  (await addresses()).filter((address) => !/^relay:|\/\/127\./.test(address) && !address.includes(`//${host.ip}:`));

test.for([
  { protocol: 'nat-pmp', igd: 2 },
  { protocol: 'upnp', igd: 1 },
] as const)(
  'miniupnpd maps by $protocol (gateway version $igd), across a restart, until close',
  async ({ protocol, igd }) => {
    const { net, linked } = await world();
    const router = await net.router({ mapping: [protocol], igd });
    const [first, second] = [await router.host(), await router.host()];
    const node = await linked(first);
    await node.finds({ reachability: 'public', mapping: { protocol, externalHost: first.publicIp }, relays: [] });
    expect(await outsideOf(node)).toEqual([`tcp://${first.publicIp}:7400`, `utp://${first.publicIp}:7400`]);
    await router.reboot();
    await node.check();
    expect(router.mappings()).toEqual(Array(2).fill(`${first.ip}:7400`));

    // Its neighbour wants the same ports.
    const neighbour = await linked(second);
    await neighbour.finds({ reachability: 'public' });
    expect((await outsideOf(neighbour))[0]).toMatch(new RegExp(`^tcp://${second.publicIp}:(?!7400)`));
    await node.program.call('close');
    expect(await node.program.exited).toBe(0);
    expect(router.mappings()).toEqual(Array(2).fill(`${second.ip}:7400`));
    expect(node.program.stderr).toBe('');
  },
);

test('a short lease is renewed by the node itself, and an address goes when its mapping does', async () => {
  const { net, linked } = await world();
  const router = await net.router({ mapping: ['upnp'] });
  const node = await linked(await router.host(), { nat: { lease: 2000 } });
  await node.finds({ reachability: 'public' });
  await router.reboot();
  await expect.poll(() => router.mappings()).toHaveLength(2);
  await router.gateway?.stop();
  await node.finds({ mapping: { state: 'no-gateway' } });
  expect(await outsideOf(node)).toEqual([]);
});

test('behind two NATs, no address of the inner gateway is advertised', async () => {
  const { net, helpers, linked } = await world();
  const behind = async (subnet: string, claim: boolean) => {
    const inner = await (await net.router({ subnet })).router(claim ? {} : { mapping: ['nat-pmp', 'upnp'] });
    if (claim) await (await Program.start('nat-node', inner.outside.namespace)).call('poseAsGateway', inner.outside.ip);
    return linked(await inner.host());
  };
  // miniupnpd keeps quiet about a private address, so another gateway reports one. Some providers use public ones
  // inside.
  const nodes = await Promise.all([behind('100.64.0', true), behind('10.0.0', false), behind('12.0.0', false)]);
  await nodes[0].finds({ mapping: { state: 'mapped', externalHost: '100.64.0.2' } });
  await nodes[2].finds({ mapping: { state: 'mapped', externalHost: '12.0.0.2' } });
  for (const node of nodes) {
    await node.finds({ reachability: 'private', relays: [helpers[0].id] });
    expect(await outsideOf(node)).toEqual([]);
  }
});

test('coturn, or peers alone, tell what each kind of NAT does to UDP', async () => {
  const { net, linked } = await world(2);
  const stun = await Promise.all([net.stunServer(), net.stunServer()]);
  const kinds = { preserving: 'stable', randomising: 'random', 'udp-blocked': 'blocked' } as const;
  const survey = async (kind: keyof typeof kinds) => {
    const host = await net.host(kind);
    const udp = { behaviour: kinds[kind], ...(kind === 'preserving' && { endpoints: [`${host.publicIp}:7400`] }) };
    const node = await linked(host, { nat: { mapping: false } });
    await node.finds({ reachability: 'private', udp });
    await node.program.call('start', { listen: LISTEN, nat: { mapping: false, stun } });
    await node.finds({ witnesses: 0, udp: { ...udp, silentServers: kind === 'udp-blocked' ? stun : [] } });
  };
  await Promise.all([survey('preserving'), survey('randomising'), survey('udp-blocked')]);
});

test('a port that was forwarded by hand is advertised once two peers agree on the address', async () => {
  const { net, linked } = await world();
  const host = await net.host('preserving');
  const forward = `add rule inet router prerouting iifname eth0 tcp dport 7400 dnat ip to ${host.ip}`;
  host.router?.outside.namespace.run('nft', `${forward}; add rule inet router forward ct status dnat accept`);
  const node = await linked(host, { nat: { mapping: false } });
  await node.finds({ reachability: 'unknown', witnesses: 1 });
  expect(await outsideOf(node)).toEqual([]);
  await node.program.call('connect', (await natNodeOn(await net.host())).address);
  await node.finds({ reachability: 'public' });
  expect(await outsideOf(node)).toEqual([`tcp://${host.publicIp}:7400`]);
});

test('a NAT that lets in only those whom the node has sent to does not pass for an open one', async () => {
  const { net, helpers } = await world(2);
  const host = await (await net.router({ filter: 'address' })).host();
  const node = await natNodeOn(host, { listen: 'utp://0.0.0.0:7400', nat: { mapping: false } });
  for (const helper of helpers) {
    const utp = (await helper.addresses()).find((address) => address.startsWith('utp:'));
    await node.program.call('connect', utp);
  }
  expect(await node.check()).toMatchObject({ witnesses: 2, addresses: [{ result: 'untested' }] });

  // Over TCP links, it is the node's own STUN requests that open the door, once the first dial-backs have failed.
  await node.program.call('start', { listen: 'utp://0.0.0.0:7401', nat: { mapping: false } });
  await Promise.all(helpers.map(({ address }) => node.program.call('connect', address)));
  await node.finds({ reachability: 'private', udp: { behaviour: 'stable' } });
  expect(await node.check()).toMatchObject({ witnesses: 2, addresses: [{ result: 'failed' }] });
  expect(await outsideOf(node)).toEqual([]);
});

test('`run --nat` turns it all on, and `doctor` explains what was found', async () => {
  const net = await Internet.create();
  const commandOn = ({ namespace }: Host) => sandbox({}, [...namespace.prefix, process.execPath, MAIN]);
  const [mapped, closed] = [commandOn(await net.host('mapped')), commandOn(await net.host('preserving'))];
  const first = commandOn(await net.host()).start('run --nat --plugin relay#RelayServer');
  const seed = await first.printed(/^(tcp:.*)\n/m);
  const guest = closed.peerbus(`doctor --seed ${seed}`);
  const running = mapped.start(`run --nat --listen 0.0.0.0:7400 --seed ${seed}`);
  await running.printed(/^tcp:/m);

  const { stdout } = await mapped.peerbus('doctor');
  expect(stdout).toMatch(/^The node can be dialed from the internet\.\n/);
  expect(stdout).toMatch(/^Gateway +192\.168\.\d+\.1 maps tcp 7400 to 7400, utp \d+ to \d+ by NAT-PMP/m);
  expect(stdout).not.toContain('What would help');
  expect(await guest).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/cannot be dialed.*through relays.*punching works.*Allow NAT-PMP or UPnP/s),
  });
  for (const node of [running, first]) expect((await node.stop()).code).toBe(0);
});
