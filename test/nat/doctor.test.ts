import type { AddressCheck, MappingStatus, NatStatus } from 'peerbus/nat';
import { expect, test } from 'vitest';
import { diagnose, linesOf } from '../../src/cli/diagnosis.js';
import { sandbox } from '../cli/command.js';

const failed: AddressCheck = { address: 'tcp://ab@192.0.2.1:7400', source: 'peers', mapped: false, result: 'failed' };
const mapped: MappingStatus = {
  state: 'mapped',
  gateway: '192.168.1.1',
  protocol: 'upnp',
  ports: [{ scheme: 'tcp', port: 7400, externalPort: 7400 }],
};
const closed: NatStatus = {
  reachability: 'private',
  witnesses: 3,
  addresses: [failed],
  mapping: { state: 'no-gateway', gateway: '192.168.1.1', ports: [] },
  udp: { behaviour: 'stable', endpoints: [], silentServers: [] },
  relays: ['ab'.repeat(32)],
  hidden: false,
};

test.for<[string, Partial<NatStatus>, RegExp[]]>([
  ['no gateway', {}, [/Allow NAT-PMP or UPnP/]],
  ['a private external address', { mapping: { ...mapped, externalHost: '100.64.0.2' } }, [/second NAT/]],
  ['an external address that peers do not see', { mapping: { ...mapped, externalHost: '192.0.2.9' } }, [/second NAT/]],
  ['a mapping that does not work', { mapping: { ...mapped, externalHost: '192.0.2.1' } }, [/mapped, so a firewall/]],
  [
    'a gateway that refuses even to give its address',
    { mapping: { ...mapped, state: 'refused', ports: [] } },
    [/^Allow NAT-PMP or UPnP.*second NAT/],
  ],
  [
    'a silent STUN server, and nobody else to ask',
    { udp: { behaviour: 'blocked', endpoints: [], silentServers: ['192.0.2.9:9'] } },
    [/UPnP/, /plugins\.nat\.stun/, /UDP/],
  ],
  ['a firewall', { addresses: [{ ...failed, source: 'interface' }] }, [/Open the ports 7400 \(tcp\)/]],
  [
    'no relay, and no UDP',
    { relays: [], udp: { ...closed.udp, behaviour: 'blocked' } },
    [/UPnP/, /RelayServer/, /UDP/],
  ],
  ['no peers', { reachability: 'unknown', witnesses: 0, addresses: [] }, [/--seed/]],
  ['a private node', { hidden: true, relays: [] }, [/named relays/]],
  ['all well', { reachability: 'public' }, []],
])('the advice for %s', ([, status, advice]) => {
  const diagnosis = diagnose({ ...closed, ...status });
  expect(diagnosis.advice).toEqual(advice.map((pattern) => expect.stringMatching(pattern)));
  expect(linesOf(diagnosis).join('\n')).not.toMatch(/undefined|ab@/);
});

// With mapping off, the node looks for no gateway. test/system/nat.test.ts runs it with one.
test('doctor asks a node that runs with --nat, and tells one without it what to do', async () => {
  const { node, peerbus } = sandbox({ 'quiet.toml': '[plugins.nat]\nmapping = false\n' });
  await Promise.all([node('--nat --config quiet.toml'), node('--name plain')]);
  const [asked, plain] = await Promise.all([peerbus('doctor --json'), peerbus('doctor --name plain')]);
  expect(JSON.parse(asked.stdout)).toMatchObject({
    reachability: 'unknown',
    mapping: { state: 'off' },
    summary: expect.stringContaining('not known'),
  });
  expect(plain).toMatchObject({ code: 1, stderr: expect.stringMatching(/run --nat.*PLUGIN_MISSING/) });
});
