import { createHmac } from 'node:crypto';
import { request } from 'node:http';
import { text as readText } from 'node:stream/consumers';
import type { AdminOptions } from 'peerbus/admin';
import { Broadcast } from 'peerbus/broadcast';
import { start } from './nodes.js';

export const SECRET = '5e'.repeat(32);
export const INFO = '{"jsonrpc":"2.0","id":1,"method":"node.info"}';
export const UPGRADE = {
  connection: 'upgrade',
  upgrade: 'websocket',
  'sec-websocket-version': '13',
  'sec-websocket-key': 'AAAAAAAAAAAAAAAAAAAAAA==',
};

/** A JWT made without the library that checks it. */
export function jwt(claims: (now: number) => object, alg = 'HS256', secret = SECRET) {
  const parts = [{ alg }, claims(Math.floor(Date.now() / 1000))];
  const signed = parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
  if (alg === 'none') return `${signed}.`;
  return `${signed}.${createHmac(`sha${alg.slice(2)}`, Buffer.from(secret, 'hex'))
    .update(signed)
    .digest('base64url')}`;
}

/** One request to the test's own server, with any headers. A list as `body` is sent in chunks. */
export function send(url: string, line: string, headers: object = {}, body: string | Uint8Array | string[] = '') {
  const [method, path] = line.split(' ');
  const all = Object.entries({ authorization: `Bearer ${jwt((iat) => ({ iat }))}`, ...headers });
  const outgoing = request(url, {
    method,
    path,
    headers: Object.fromEntries(all.filter(([, value]) => value)),
    agent: false,
  });
  for (const chunk of Array.isArray(body) ? body : []) outgoing.write(chunk);
  outgoing.end(Array.isArray(body) ? undefined : body);
  return new Promise<{ status?: number; headers?: object; body?: never }>((resolve, reject) => {
    outgoing.on('error', reject);
    outgoing.on('upgrade', (_, socket) => resolve({ status: socket.destroy() && 101 }));
    outgoing.on('response', async (response) => {
      const text = await readText(response);
      resolve({ status: response.statusCode, headers: response.headers, body: text && JSON.parse(text) });
    });
  });
}

export const serve = (options: AdminOptions = {}) =>
  start({ listen: 0, secret: SECRET, ...options }, { plugins: [Broadcast] });
export const refusal = (status: number, code: string) => ({ status, body: { error: { code } } });

/** The statuses of a call, a route and an upgrade with these headers. */
export async function statuses(url: string, headers: object) {
  const responses = [
    await send(url, 'POST /rpc', headers, INFO),
    await send(url, 'GET /peers', headers),
    await send(url, 'GET /rpc', { ...UPGRADE, ...headers }),
  ];
  return responses.map(({ status }) => status);
}
