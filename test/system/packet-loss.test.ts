import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { Lan, type Namespace, needsNamespaces } from './support/namespaces.js';
import { NATS_SERVER, NatsServer } from './support/nats-server.js';
import { Program } from './support/processes.js';

const SIZE = 50_000_000;
const MTU = 1500;

interface Row {
  /** The subpath and the class. */
  plugin: string;
  /** The receiver is 10.0.0.1, and the sender 10.0.0.2. */
  listen: string;
  /** The plugin's options, at both ends. */
  options?: object;
  /** Starts what the transport needs beside the receiver, such as a server. */
  prepare?(receiver: Namespace): Promise<unknown>;
}

const ROWS: Row[] = [
  { plugin: 'tcp#Tcp', listen: 'tcp://10.0.0.1:0' },
  { plugin: 'utp#Utp', listen: 'utp://10.0.0.1:0' },
  { plugin: 'quic#Quic', listen: 'quic://10.0.0.1:0' },
  { plugin: 'kcp#Kcp', listen: 'kcp://10.0.0.1:0' },
  { plugin: 'websocket#Ws', listen: 'ws://10.0.0.1:0' },
];

if (NATS_SERVER) {
  const listen = 'nats://10.0.0.1:4222';
  const prepare = async (receiver: Namespace) => {
    const server = await NatsServer.startIn(receiver);
    onTestFinished(() => server.kill());
  };
  ROWS.push({ plugin: 'nats#Nats', listen, options: { servers: listen }, prepare });
}

/** A machine that drops a tenth of the IP packets that come to it. */
async function lossyHost(lan: Lan, ip: string): Promise<Namespace> {
  const host = await lan.host(`${ip}/24`);
  // Or the kernel would pass 64 KiB of TCP as one packet.
  host.ip('link set eth0 gso_max_segs 1');
  // With its usual least timeout of 200 ms, the kernel's TCP would spend minutes waiting.
  host.ip(`route replace 10.0.0.0/24 dev eth0 src ${ip} rto_min 5ms`);
  host.run(
    'nft',
    `table ip loss {
      counter seen {}
      counter oversize {}
      counter dropped {}
      chain arrivals {
        type filter hook prerouting priority -500
        iifname != "eth0" accept
        counter name seen
        meta length > ${MTU} counter name oversize
        numgen random mod 10 == 0 counter name dropped drop
      }
    }`,
  );
  return host;
}

function countersOf(host: Namespace): Record<string, number> {
  const { nftables } = JSON.parse(host.run('nft', '--json', 'list', 'counters'));
  return Object.fromEntries(nftables.flatMap(({ counter }) => (counter ? [[counter.name, counter.packets]] : [])));
}

async function carry({ plugin, listen, options, prepare }: Row): Promise<void> {
  const lan = await Lan.create();
  const hosts = [await lossyHost(lan, '10.0.0.1'), await lossyHost(lan, '10.0.0.2')];
  await prepare?.(hosts[0]);
  const [receiver, sender] = await Promise.all(hosts.map((host) => Program.start('bulk-end', host)));
  const [addresses] = await Promise.all([
    receiver.call('start', { plugin, options, listen }),
    sender.call('start', { plugin, options }),
  ]);

  const sent = await sender.call('send', { addresses, size: SIZE });
  expect(await receiver.call('received')).toEqual({ ...sent, size: SIZE });

  const { seen, oversize, dropped } = countersOf(hosts[0]);
  expect(oversize).toBe(0);
  expect(seen).toBeGreaterThan(SIZE / MTU);
  expect(dropped / seen).toBeCloseTo(0.1, 1.7);
  expect(countersOf(hosts[1]).dropped).toBeGreaterThan(0);
}

beforeEach(needsNamespaces);

// One test, since they mostly wait and so can run side by side.
test('each reliable transport carries 50 MB intact, with 10% of the packets lost each way', async () => {
  const outcomes = await Promise.allSettled(ROWS.map(carry));
  const failures = outcomes.flatMap((outcome, row) =>
    outcome.status === 'rejected' ? [`${ROWS[row].plugin}: ${outcome.reason}`] : [],
  );
  expect(failures).toEqual([]);
});
