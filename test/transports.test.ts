import { once } from 'node:events';
import { createServer } from 'node:net';
import { createNode, parseAddress } from 'peerbus';
import { Kcp } from 'peerbus/kcp';
import { Utp } from 'peerbus/utp';
import { Ws } from 'peerbus/websocket';
import { expect, onTestFinished, test } from 'vitest';

const SCHEMES = ['tcp', 'utp', 'kcp', 'ws'];
const plugins = [Utp, Kcp, Ws];
const listenOnAll = () =>
  createNode({ listen: SCHEMES.map((each) => `${each}://127.0.0.1:0`), plugins, logger: false });
const schemeOf = (address: string) => parseAddress(address).scheme;

test('a node listens on several transports, and has a peer over each', async () => {
  await using hub = await listenOnAll();
  expect(hub.addresses.map(schemeOf)).toEqual(SCHEMES);
  for (const address of hub.addresses) {
    const node = await createNode({ plugins });
    onTestFinished(() => node.close());
    await node.connect(address);
  }
  expect([...hub.peers.values()].map(({ address }) => schemeOf(address))).toEqual(SCHEMES);
});

test('a dial passes over a scheme that it lacks and a port that stays silent, and keeps one link', async () => {
  await using hub = await listenOnAll();
  const silent = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void silent.close());
  await once(silent, 'listening');
  const givenUp = once(silent, 'connection').then(([socket]) => once(socket.resume(), 'close'));

  await using node = await createNode({ plugins: [Ws], limits: { handshakeTimeout: 600_000, dialTimeout: 600_000 } });
  const [, ...others] = hub.addresses;
  const peer = await node.connect([`tcp://127.0.0.1:${silent.address().port}`, ...others]);
  expect(schemeOf(peer.address)).toBe('ws');
  await givenUp;
  expect([...hub.peers.keys()]).toEqual([node.id]);
  expect(await node.connect(hub.addresses)).toBe(peer);
});
