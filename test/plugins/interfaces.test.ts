// A machine that changes networks. Its interfaces are made up, and nothing dials them.
import { networkInterfaces } from 'node:os';
import { configure, createNode, parseAddress, Seams } from 'peerbus';
import { Nat } from 'peerbus/nat';
import { Quic } from 'peerbus/quic';
import { Rlpx } from 'peerbus/rlpx';
import { Utp } from 'peerbus/utp';
import { Ws } from 'peerbus/websocket';
import { afterEach, expect, test, vi } from 'vitest';

vi.mock('node:os', async (original) => ({ ...(await original()), networkInterfaces: vi.fn() }));
afterEach(() => void vi.useRealTimers());

const hostsOf = (addresses: readonly string[]) => [...new Set(addresses.map((each) => parseAddress(each).host))];
const moveTo = (address: string) => networkInterfaces.mockReturnValue({ wlan0: [{ family: 'IPv4', address }] });
const NAT = configure(Nat, { mapping: false });

async function start(options) {
  moveTo('10.0.0.2');
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'performance'] });
  return createNode(options);
}

test.each([
  ['tcp', { listen: 'tcp://0.0.0.0:0' }],
  ['ws', { listen: 'ws://0.0.0.0:0', plugins: [Ws] }],
  ['utp', { listen: 'utp://0.0.0.0:0', plugins: [Utp] }],
  ['quic', { listen: 'quic://0.0.0.0:0', plugins: [Quic] }],
  ['enode', { listen: 'enode://0.0.0.0:0', plugins: [Rlpx] }],
  ['a wildcard in advertise', { listen: 'tcp://0.0.0.0:0', advertise: 'tcp://0.0.0.0:80' }],
  ['Nat', { listen: 'tcp://0.0.0.0:0', plugins: [NAT] }],
  ["Nat's own listener", { plugins: [NAT] }],
])('the addresses follow the interfaces, with %s', async (_, options) => {
  await using node = await start(options);
  const told: string[][] = [];
  node.events.on('addresses', (addresses) => told.push(hostsOf(addresses)));
  await vi.advanceTimersByTimeAsync(10_000);
  moveTo('192.168.1.7');
  await vi.advanceTimersByTimeAsync(20_000);
  expect(told).toEqual([['192.168.1.7']]);
  expect(node.addresses).toHaveLength(1);
});

test('what was named stays, and so does all while the interfaces cannot be read', async () => {
  await using node = await start({ listen: 'tcp://0.0.0.0:0', advertise: 'tcp://10.0.0.2:80' });
  moveTo('192.168.1.7');
  await vi.advanceTimersByTimeAsync(10_000);
  networkInterfaces.mockImplementation(() => {
    throw new Error('EMFILE');
  });
  await vi.advanceTimersByTimeAsync(10_000);
  expect([hostsOf(node.addresses), hostsOf(node.get(Seams).listening())]).toEqual([['10.0.0.2'], ['192.168.1.7']]);
});
