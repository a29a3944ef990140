// The habits of other gateways than miniupnpd, played by a server on loopback. Nothing here searches for a gateway.
import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { Clock, createNode, Datagrams, Random } from 'peerbus';
import { expect, onTestFinished, test } from 'vitest';
import { UpnpGateway } from '../../plugins/nat/mapping/upnp.js';

const PORT = { protocol: 'tcp', port: 7400 } as const;
const WANTED = { externalPort: 7400, seconds: 3600 };

const service = (kind: string, path: string) =>
  `<service>\n<serviceType>urn:schemas-upnp-org:service:${kind}:1</serviceType><controlURL> ${path} </controlURL></service>`;
const fault = (response: ServerResponse, code: number, words = '') =>
  response.writeHead(500).end(`<errorCode>${code}</errorCode><errorDescription>${words}</errorDescription>`);

async function gatewayOf(
  answer: (response: ServerResponse, body: string, path?: string) => unknown,
  description = service('WANIPConnection', '/ip'),
) {
  const server = createServer(async (request, response) => {
    if (request.method === 'GET') response.end(`<serviceList>${description}</serviceList>`);
    else answer(response, await text(request), request.url);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const node = await createNode();
  onTestFinished(async () => {
    server.close().closeAllConnections();
    await node.close();
  });
  const means = { clock: node.get(Clock), random: node.get(Random), datagrams: node.get(Datagrams) };
  const location = new URL(`http://127.0.0.1:${(server.address() as AddressInfo).port}/root.xml`);
  return (await UpnpGateway.describedAt(means, '127.0.0.1', location)) as UpnpGateway;
}

test('of two uplinks, the one that has an address is used', async () => {
  const gateway = await gatewayOf(
    (response, _, path) =>
      response.end(
        `<m:NewExternalIPAddress a="b">${path === '/ppp?a&b' ? '192.0.2.7' : '0.0.0.0'}</m:NewExternalIPAddress>`,
      ),
    service('Layer3Forwarding', '/l3') + service('WANIPConnection', '/ip') + service('WANPPPConnection', 'ppp?a&amp;b'),
  );
  expect(await gateway.externalHost()).toBe('192.0.2.7');
});

test('a gateway that takes only permanent mappings, and whose port is taken, still maps', async () => {
  const gateway = await gatewayOf((response, body) => {
    if (!body.includes('<NewLeaseDuration>0<')) fault(response, 725);
    else if (body.includes('<NewExternalPort>7400<')) fault(response, 718);
    else response.end();
  });
  const { externalPort, seconds } = await gateway.map(PORT, WANTED);
  expect(externalPort).not.toBe(7400);
  expect(seconds).toBe(3600);
});

test('a port that the gateway uses itself is exchanged for another', async () => {
  const gateway = await gatewayOf((response, body) =>
    body.includes('<NewExternalPort>7400<') ? fault(response, 729) : response.end(),
  );
  expect((await gateway.map(PORT, WANTED)).externalPort).not.toBe(7400);
});

test('a gateway that maps a port only to itself is asked for that one', async () => {
  const gateway = await gatewayOf((response, body) =>
    body.includes('<NewExternalPort>7400<') ? response.end() : fault(response, 724),
  );
  expect((await gateway.map(PORT, { ...WANTED, externalPort: 8400 })).externalPort).toBe(7400);
});

test("a gateway's refusals end, and its words stay text", async () => {
  let calls = 0;
  const gateway = await gatewayOf((response) => fault(response, 718, `\x1b[2J${++calls}`));
  await expect(gateway.map(PORT, WANTED)).rejects.toThrow('The gateway refused by UPnP: 718 \\u{1b}[2J6.');
});

test('a reply that is too large, is cut short, changes protocol or never comes is a failure', async () => {
  const large = await gatewayOf((response) => response.write('<'.repeat(1 << 20)));
  const cut = await gatewayOf((response) => response.write('<', () => response.destroy()));
  const silent = await gatewayOf((response) => response.write('<'));
  const upgraded = await gatewayOf((response) =>
    response.writeHead(101, { Connection: 'upgrade', Upgrade: 'x' }).end(),
  );
  await Promise.all([
    expect(upgraded.map(PORT, WANTED)).rejects.toThrow('The gateway failed over UPnP'),
    expect(large.map(PORT, WANTED)).rejects.toThrow('more than 262144 B'),
    expect(cut.map(PORT, WANTED)).rejects.toThrow('The gateway failed over UPnP'),
    expect(silent.map(PORT, WANTED)).rejects.toThrow('no reply within 3000 ms'),
  ]);
});

test.each([
  ['its own mapping again', 718, '127.0.0.1', 1, true],
  ['a port that it now forbids', 606, '127.0.0.1', 1, false],
  ["another machine's port", 718, '127.0.0.2', 2, false],
])('a gateway that refuses %s is left with no stale mapping', async (_, code, owner, count, keepsPort) => {
  const table = new Map([['7400', owner]]);
  const gateway = await gatewayOf((response, body) => {
    const port = /<NewExternalPort>(\d+)/.exec(body)[1];
    const entry = `<NewInternalPort>7400</NewInternalPort><NewInternalClient>${table.get(port)}</NewInternalClient>`;
    if (body.includes('GetSpecificPortMappingEntry'))
      return table.has(port) ? response.end(entry) : fault(response, 714);
    if (body.includes('DeletePortMapping')) table.delete(port);
    else if (table.has(port) || (code === 606 && port === '7400')) return fault(response, code);
    else table.set(port, '127.0.0.1');
    response.end();
  });
  const { externalPort } = await gateway.map(PORT, WANTED);
  expect([table.size, table.get(`${externalPort}`), externalPort === 7400]).toEqual([count, '127.0.0.1', keepsPort]);
});
