import { once } from 'node:events';
import { createServer } from 'node:https';
import { configure, createNode } from 'peerbus';
import { checkLeaks, complianceSuite } from 'peerbus/testing';
import { Ws } from 'peerbus/websocket';
import { afterAll, describe, test } from 'vitest';
import { loopbackCertificate } from '../support/certificate.js';

const tls = loopbackCertificate();
const server = createServer(tls);
await once(server.listen(0, '127.0.0.1'), 'listening');
afterAll(() => void server.close());
let paths = 0;

const SETUPS = {
  'ws://': { plugins: [Ws], listen: 'ws://127.0.0.1:0' },
  'wss://': { plugins: [configure(Ws, { tls, ca: tls.cert })], listen: 'wss://127.0.0.1:0' },
  "paths of the application's HTTPS server": {
    plugins: [configure(Ws, { server, ca: tls.cert })],
    listen: 'wss://0.0.0.0:0/node',
    createNode: (options) => createNode({ ...options, listen: options.listen.replace('/node', `/${++paths}`) }),
  },
};

describe.each(Object.entries(SETUPS))('%s', (_, setup) => {
  for (const { name, run } of complianceSuite(setup)) test(name, () => checkLeaks(run));
});
