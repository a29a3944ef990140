import { inspect } from 'node:util';
import { configure, createNode, mayDial, sourceOf } from 'peerbus';
import { Nats } from 'peerbus/nats';
import { expect, test } from 'vitest';

const start = (options, listen?) => createNode({ listen, plugins: [configure(Nats, options)], logger: false });

test.each([
  [{ servers: 'nats://user:c0ffee@127.0.0.1' }, undefined, 'BAD_OPTION'],
  [{ nkey: 'c0ffee' }, undefined, 'BAD_OPTION'],
  [{ credentials: './c0ffee.creds' }, undefined, 'BAD_OPTION'],
  [{ password: 'c0ffee' }, undefined, 'BAD_OPTION'],
  [{ tls: { key: 'c0ffee' } }, undefined, 'BAD_OPTION'],
  [{ prefix: 'a.>' }, undefined, 'BAD_OPTION'],
  [{}, 'nats://user:c0ffee@127.0.0.1:1', 'BAD_ADDRESS'],
  [{}, 'nats://c0ffee@127.0.0.1:1', 'BAD_ADDRESS'],
  [{}, 'nats://my-c0ffee@127.0.0.1:1', 'BAD_ADDRESS'],
  [{}, 'nats://127.0.0.1:1?token=c0ffee', 'BAD_ADDRESS'],
])('%j with the address %s is refused, and no secret is repeated', async (options, listen, code) => {
  const error = await start(options, listen).catch((thrown) => thrown);
  expect(error.code).toBe(code);
  expect(inspect(error)).not.toContain('c0ffee');
});

test('no address makes a node connect to a server that it was not given', async () => {
  await using node = await start({ token: 'secret' });
  await expect(node.connect('nats://127.0.0.1:1')).rejects.toMatchObject({ code: 'BAD_ADDRESS' });
  await expect(node.connect('nats://node-0123456789abcdef')).rejects.toThrow("the option 'servers'");
});

test('a peer on NATS has no IP, and may tell of others there but of no private host', () => {
  const peer = 'nats://caller-0123456789abcdef';
  expect(sourceOf(peer)).toBeUndefined();
  expect(mayDial('nats://node-0123456789abcdef', peer)).toBe(true);
  expect(mayDial('tcp://10.0.0.1:4001', peer)).toBe(false);
});
