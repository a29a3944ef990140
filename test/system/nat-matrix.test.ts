import { beforeEach, expect, test } from 'vitest';
import { HOST_KINDS, type HostKind, Internet, needsNatLab } from './support/nat-lab.js';
import { natNodeOn } from './support/nat-nodes.js';

beforeEach(needsNatLab);

const DEADLINE = 5000;

const isOpen = (kind: HostKind) => kind === 'public' || kind === 'mapped';
const mustBeDirect = (a: HostKind, b: HostKind) => isOpen(a) || isOpen(b) || (a === 'preserving' && b === 'preserving');

test('every kind of host connects to every kind by id within 5 s, directly where that can be', async () => {
  const net = await Internet.create();
  const seed = await natNodeOn(await net.host(), { seeds: [], relays: true });
  const join = async (kind: HostKind) => ({
    kind,
    ...(await natNodeOn(await net.host(kind), { seeds: [seed.address] })),
  });
  const [dialers, targets] = [await Promise.all(HOST_KINDS.map(join)), await Promise.all(HOST_KINDS.map(join))];
  for (const { kind, finds } of [...dialers, ...targets]) {
    await finds(isOpen(kind) ? { reachability: 'public', relays: [] } : { reachability: 'private', relays: [seed.id] });
  }

  const rows = [['From, to', ...HOST_KINDS]];
  for (const dialer of dialers) {
    const row: string[] = [dialer.kind];
    for (const target of targets) {
      const pairing = `${dialer.kind} to ${target.kind}`;
      const isDirect = mustBeDirect(dialer.kind, target.kind);
      const { settled, path } = await dialer.reach(target.id, isDirect ? DEADLINE : 0);
      expect.soft(settled, pairing).toBeLessThan(DEADLINE);
      if (isDirect) expect.soft(path, pairing).toContain(`://${target.host.publicIp}:`);
      row.push(`${path.split(':')[0]}, ${Math.round(settled)} ms`);
    }
    rows.push(row);
  }
  console.log(rows.map((row) => `| ${row.join(' | ')} |`).join('\n'));
  expect([seed, ...dialers, ...targets].map(({ program }) => program.stderr).join('')).toBe('');
});

test('two nodes behind one NAT that does no hairpinning connect by their local addresses', async () => {
  const net = await Internet.create();
  const seed = await natNodeOn(await net.host(), { seeds: [], relays: true });
  const router = await net.router();
  const join = async () => natNodeOn(await router.host(), { seeds: [seed.address] });
  const [a, b] = await Promise.all([join(), join()]);
  for (const node of [a, b]) await node.finds({ relays: [seed.id] });
  expect((await a.reach(b.id, DEADLINE)).path).toContain(`://${b.host.ip}:`);
});

test('with no STUN server, what a peer observes lets two NATs that change the port be punched', async () => {
  const net = await Internet.create();
  const seed = await natNodeOn(await net.host(), { seeds: [], relays: true });
  const join = async () => {
    const router = await net.router();
    router.outside.namespace.run('nft', 'insert rule inet router postrouting udp sport 7400 masquerade to :17400');
    return natNodeOn(await router.host(), { seeds: [seed.address], listen: 'tcp://0.0.0.0:7400' });
  };
  const [a, b] = await Promise.all([join(), join()]);
  for (const node of [a, b]) await node.finds({ relays: [seed.id] });
  expect((await a.reach(b.id, DEADLINE)).path).toBe(`utp://${b.host.publicIp}:17400`);
});
