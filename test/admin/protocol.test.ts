import fc from 'fast-check';
import { inject } from 'peerbus';
import { type AdminOptions, RpcRegistry } from 'peerbus/admin';
import { expect, test } from 'vitest';
import { runs } from '../support/fuzz.js';
import { range } from '../support/world.js';
import { inbox, start } from './nodes.js';

class Samples {
  constructor() {
    const registry = inject(RpcRegistry);
    registry.addMethod('samples.echo', (value) => value);
    registry.addMethod('samples.never', () => new Promise(() => {}));
  }
}

const request = (id, method: string, params?) => ({ jsonrpc: '2.0', id, method, params });

/** A node that is served over a channel in memory. */
async function served(options: AdminOptions = {}, namespaces?: string[]) {
  const { admin, node } = await start(options, { plugins: [Samples] });
  const replies = inbox<string>();
  const channel = {
    isClosed: false,
    write: (_text: string) => {},
    send: replies.push,
    close: () => Object.assign(channel, { isClosed: true }),
    listen: (write) => Object.assign(channel, { write }),
  };
  admin.serve(channel, { namespaces });
  async function askRaw(given) {
    channel.write(typeof given === 'string' ? given : JSON.stringify(given));
    return (await replies.take(1))[0];
  }
  return { node, channel, askRaw, ask: async (given) => JSON.parse(await askRaw(given)) };
}

test.each([
  ['{"jsonrpc":', null, -32700],
  ['[]', null, -32600],
  ['null', null, -32600],
  ['{"jsonrpc":"2.0","method":1,"params":"bar"}', null, -32600],
  ['{"id":4,"method":"node.info"}', 4, -32600],
  ['{"jsonrpc":"2.0","id":{},"method":"node.info"}', null, -32600],
  ['{"jsonrpc":"2.0","id":"x","method":"nope"}', 'x', -32601],
  ['{"jsonrpc":"2.0","id":0,"method":"node.ping"}', 0, -32602],
  ['{"jsonrpc":"2.0","id":1,"method":"bans.list"}', 1, -32000],
])('%s gets the error that JSON-RPC 2.0 prescribes', async (text, id, code) => {
  const { ask } = await served();
  expect(await ask(text)).toMatchObject({ jsonrpc: '2.0', id, error: { code } });
});

test('a batch is answered with an array, even of one, and notifications are not answered', async () => {
  const { ask, channel } = await served();
  const notification = request(undefined, 'nope');
  channel.write(JSON.stringify([notification, notification]));
  expect(await ask([request(1, 'samples.echo', ['a']), notification])).toEqual([
    { jsonrpc: '2.0', id: 1, result: 'a' },
  ]);
  expect(await ask([null, request(2, 'samples.echo')])).toMatchObject([{ error: { code: -32600 } }, { result: null }]);
});

test('a batch over its limit is refused whole', async () => {
  const { ask } = await served({ maxBatch: 2 });
  const batch = range(3).map((id) => request(id, 'node.info'));
  expect(await ask(batch)).toMatchObject({ error: { data: { code: 'BATCH_TOO_LARGE' } } });
  expect(await ask(batch.slice(1))).toHaveLength(2);
});

test('calls under way and subscriptions are limited', async () => {
  const { ask, channel } = await served();
  const subscribe = (id) => request(id, 'rpc.subscribe', ['node.peerEvents']);
  const replies = await ask(range(65).map(subscribe));
  expect(replies.slice(-2)).toMatchObject([{ result: 63 }, { error: { data: { code: 'TOO_MANY_CALLS' } } }]);
  expect(await ask(subscribe(3))).toMatchObject({ error: { data: { code: 'BAD_REQUEST' } } });
  expect(await ask(request(1, 'rpc.unsubscribe', { subscription: 3 }))).toMatchObject({ result: true });
  expect(await ask(request(1, 'rpc.unsubscribe', [3]))).toMatchObject({ result: false });
  expect(await ask(subscribe(3))).toMatchObject({ result: 3 });

  for (const id of range(1024)) channel.write(JSON.stringify(request(id, 'samples.never')));
  expect(await ask(request(1, 'node.info'))).toMatchObject({ error: { data: { code: 'TOO_MANY_CALLS' } } });
});

test('a channel serves only its namespaces, and closes with the node', async () => {
  const { ask, node, channel } = await served({}, ['samples']);
  const forbidden = { error: { data: { code: 'FORBIDDEN' } } };
  expect(await ask(request(1, 'node.info'))).toMatchObject(forbidden);
  expect(await ask(request(1, 'rpc.subscribe', ['node.peerEvents']))).toMatchObject(forbidden);
  expect((await ask(request(1, 'rpc.methods'))).result.map(({ name }) => name)).toEqual([
    'samples.echo',
    'samples.never',
  ]);
  await node.close();
  expect(channel.isClosed).toBe(true);
});

test('JSON comes back equal, on one line, with nothing that a terminal would obey', async () => {
  const { askRaw } = await served();
  const odd = fc.constantFrom('\u009b2J', '\u202e', '\u2028\n', '\u{e0041}', JSON.parse('{"__proto__":{"a":1}}'));
  const check = fc.asyncProperty(fc.oneof(fc.jsonValue({ stringUnit: 'binary' }), odd), async (value) => {
    const text = await askRaw(request(1, 'samples.echo', [value]));
    expect(text).not.toMatch(/[\p{Cc}\p{Cf}\u2028]/u);
    expect(JSON.stringify(JSON.parse(text).result)).toBe(JSON.stringify(value));
  });
  await fc.assert(check, runs(200));
});

test('any method given any parameters answers with a result or a coded error', async () => {
  const { ask } = await served();
  const offline = ['node.info', 'node.disconnect', 'bans.add', 'broadcast.publish', 'admin.token', 'rpc.subscribe'];
  const check = fc.asyncProperty(fc.constantFrom(...offline), fc.jsonValue(), async (method, params) => {
    const reply = await ask(request(1, method, params));
    expect('result' in reply ? 'OK' : reply.error.data.code).toMatch(/^(?!METHOD_FAILED)[A-Z_]+$/);
  });
  await fc.assert(check, runs(300));
  const deep = `{"jsonrpc":"2.0","id":1,"method":"samples.echo","params":${'['.repeat(9999)}${']'.repeat(9999)}}`;
  expect(await ask(deep)).toMatchObject({ error: { code: -32602 } });
});
