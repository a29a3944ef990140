import { Broadcast } from 'peerbus/broadcast';
import { expect, test } from 'vitest';
import { client, folder, inbox, start } from './nodes.js';

test.each([
  ['the socket', {}],
  ['the WebSocket', { socket: false, listen: 0 }],
])('a client finds %s in the data directory, calls and subscribes', async (_, options) => {
  const dataDir = folder();
  const { node } = await start(options, { dataDir, plugins: [Broadcast] });
  const admin = await client({ dataDir });
  expect(await admin.call('node.info')).toMatchObject({ id: node.id, peers: 0 });

  const seen = inbox();
  await admin.subscribe('node.messages', { type: 'news' }, seen.push);
  await admin.call('broadcast.publish', ['news', 'hello']);
  expect(await seen.take(1)).toMatchObject([{ type: 'news', origin: node.id, value: 'hello' }]);
  await node.close();
  expect(await admin.closed).toMatchObject({ code: 'ADMIN_CLOSED' });
});
