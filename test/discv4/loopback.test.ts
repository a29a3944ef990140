import { ENR } from '@ethereumjs/devp2p';
import { configure, createNode, type LocalNode } from 'peerbus';
import { Discv4 } from 'peerbus/discv4';
import { formatEnode, parseEnode, rlp } from 'peerbus/rlpx';
import { checkLeaks } from 'peerbus/testing';
import { describe, expect, test, vi } from 'vitest';
import { Line } from './chat.js';
import { joinThroughTheirs, ours, theirs, WAIT } from './loopback.js';
import { disc, enodeOf, idOf } from './network.js';
import { Zone } from './zone.js';

function endpointOf(node: LocalNode) {
  const { host, port, udpPort } = parseEnode(enodeOf(node));
  return { address: host, udpPort, tcpPort: port };
}

describe('with @ethereumjs/devp2p', () => {
  test('ours joins through theirs', () => joinThroughTheirs(2));

  test('theirs joins through ours, and each side learns of the other', async () => {
    const boot = await ours({ queryTimeout: 20_000 });
    const member = await ours({ bootnodes: enodeOf(boot), queryTimeout: 20_000 });
    await vi.waitFor(() => expect(disc(boot).nodes).toEqual([enodeOf(member)]), WAIT);
    const joiner = await theirs();
    await joiner.dpt.bootstrap(endpointOf(boot));
    await vi.waitFor(() => {
      expect(joiner.known().sort()).toEqual([boot, member].map(idOf).sort());
      for (const node of [boot, member]) expect(disc(node).nodes).toContain(joiner.enode);
    }, WAIT);
    expect(joiner.dpt.getPeer(idOf(member))).toMatchObject(endpointOf(member));
  });

  test('theirs verifies our record, and the lists that these tests sign', async () => {
    const node = await ours();
    expect(ENR.parseAndVerifyRecord(String(disc(node).record))).toMatchObject(endpointOf(node));
    const zone = new Zone();
    const { publicKey } = ENR.parseTree(zone.publish('a.test', [disc(node).record]));
    const top = ENR.parseAndVerifyRoot(zone.texts.get('a.test') as string, publicKey);
    expect(zone.texts.get(`${top}.a.test`)).toBe(String(disc(node).record));
  });
});

test('a node that is given one bootnode ends up with RLPx peers', async () => {
  const boot = await ours();
  const bootnodes = String(disc(boot).record);
  const others = [boot, await ours({ bootnodes }), await ours({ bootnodes }), await ours({ bootnodes })];
  const node = await ours({ bootnodes }, 4);
  await vi.waitFor(() => expect([...node.peers.keys()].sort()).toEqual(others.map(idOf).sort()), WAIT);
  const heard = others.map((other) => new Promise((resolve) => other.on(Line, resolve)));
  await node.broadcast(Line, 'hello');
  expect(await Promise.all(heard)).toEqual(Array(4).fill('hello'));
});

test('UDP shares the port of RLPx, says when a port is taken, and leaves nothing open', () =>
  checkLeaks(async () => {
    const start = () => createNode({ listen: 'enode://127.0.0.1:0', plugins: [Discv4] });
    await using node = await start().catch(start);
    expect(node.addresses).toEqual([enodeOf(node)]);
    const plugins = [configure(Discv4, { listen: `127.0.0.1:${endpointOf(node).udpPort}` })];
    await expect(createNode({ plugins })).rejects.toMatchObject({ code: 'LISTEN_FAILED' });
  }));

test('nodes meet over IPv6', async (context) => {
  const a = await ours({ listen: '[::1]:0', queryTimeout: 10_000 }).catch((error) => {
    if (error.code !== 'LISTEN_FAILED') throw error;
    return context.skip('this machine has no IPv6 loopback');
  });
  const b = await ours({ listen: ['127.0.0.1:0', '[::1]:0'], queryTimeout: 10_000 });
  const udpPort = rlp(rlp.uint).decode(disc(a).record.get('udp6') as Uint8Array);
  const record = await disc(b).requestRecord(formatEnode({ id: idOf(a), host: '::1', port: 0, udpPort }));
  expect(String(record)).toBe(String(disc(a).record));
  expect(disc(a).nodes).toEqual([expect.stringContaining(`${idOf(b)}@[::1]`)]);
});
