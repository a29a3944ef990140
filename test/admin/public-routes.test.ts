import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { serveGuarded } from 'peerbus/admin';
import { expect, onTestFinished, test } from 'vitest';

test('a public route gets the body of a POST, but holds none for a GET', async () => {
  const server = await serveGuarded(
    { secret: new Uint8Array(32).fill(1) },
    { isPublic: () => true, onRequest: ({ body }, response) => response.end(String(body.length)) },
  );
  onTestFinished(() => server.close());
  const held = async (method) => {
    const sent = request(server.url, { method, agent: false, headers: { 'Content-Length': 5 } }).end('hello');
    return text((await once(sent, 'response'))[0]);
  };
  expect([await held('POST'), await held('GET')]).toEqual(['5', '0']);
});
