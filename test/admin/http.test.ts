import { once } from 'node:events';
import { RpcRegistry } from 'peerbus/admin';
import { describe, expect, test, vi } from 'vitest';
import { inbox, start } from './nodes.js';
import { INFO, refusal, SECRET, send, serve, UPGRADE } from './requests.js';

describe('routes', () => {
  test("a request that offers HTTP/2, as Java's do, is served as any other", async () => {
    const { url, node } = await serve();
    const offer = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': 'AAMAAABk' };
    for (const body of [INFO, [INFO, ' '.repeat(200_000)]]) {
      expect(await send(url, 'POST /rpc', offer, body)).toMatchObject({ body: { result: { id: node.id } } });
    }
    expect(await send(url, 'GET /peers', offer)).toMatchObject({ status: 200 });
  });

  test('JSON-RPC is posted to / or /rpc, and has no subscriptions there', async () => {
    const { url, node } = await serve();
    expect(await send(url, 'POST /', {}, INFO)).toMatchObject({ status: 200, body: { result: { id: node.id } } });
    expect(await send(url, 'POST /rpc', {}, `\uFEFF[${INFO}]`)).toMatchObject({ body: [{ id: 1 }] });
    expect(await send(url, 'POST /rpc', {}, INFO.replace('"id":1,', ''))).toMatchObject({ status: 204 });
    const subscribed = await send(url, 'POST /rpc', {}, INFO.replace('node.info', 'rpc.subscribe'));
    expect(subscribed).toMatchObject({ body: { error: { data: { code: 'UNSUPPORTED' } } } });
  });

  test('/health needs no token, and fails while the node closes', async () => {
    const { url, node } = await serve({ namespaces: { http: [] } });
    const probe = (verb: string) => send(url, `${verb} /health`, { authorization: '' });
    expect(await probe('GET')).toMatchObject({ status: 200, body: { status: 'ok' } });
    expect(await probe('HEAD')).toMatchObject({ status: 200, body: '' });
    await node.close();
    await expect(probe('GET')).rejects.toMatchObject({ code: 'ECONNREFUSED' });

    let during: unknown;
    class Lingerer {
      async cleanup() {
        during = await send(other.url, 'GET /health');
      }
    }
    const other = await start({ listen: 0 }, { plugins: [Lingerer] });
    await other.node.close();
    expect(during).toMatchObject(refusal(503, 'NODE_CLOSED'));
  });

  test("calls and routes are aborted as the node begins to close, so a plugin's cleanup can wait for them", async () => {
    const begun = inbox<Promise<unknown>>();
    const cleanup = vi.fn();
    class Waiter {
      cleanup = () => cleanup();
    }
    const { url, node } = await start({ listen: 0, secret: SECRET }, { plugins: [Waiter] });
    const wait = ({ signal }) => {
      const aborted = once(signal, 'abort').then(() => signal.reason.code);
      begun.push(aborted);
      return aborted;
    };
    node.get(RpcRegistry).addMethod('test.wait', wait, { params: [] });
    node.get(RpcRegistry).addRoute('GET /wait', wait);
    const replies = [send(url, 'GET /wait'), send(url, 'POST /', {}, INFO.replace('node.info', 'test.wait'))];
    const waits = await begun.take(2);
    cleanup.mockReturnValue(Promise.all(waits));
    await node.close();
    expect(await Promise.all(replies)).toMatchObject([{ body: 'NODE_CLOSED' }, { body: { result: 'NODE_CLOSED' } }]);
  });

  test('/peers lists the peers', async () => {
    const { url, node } = await serve();
    const other = await start({}, { listen: 'tcp://127.0.0.1:0' });
    await node.connect(other.node.addresses);
    expect(await send(url, 'GET /peers')).toMatchObject({ status: 200, body: [{ id: other.node.id }] });
  });

  test('/publish/:type takes text, JSON and bytes by their media type', async () => {
    const { url, admin } = await serve();
    const seen = inbox();
    await admin.subscribe('node.messages', ['a/b', 'c'], seen.push);
    const post = (type: string, body, query = '') =>
      send(url, `POST /publish/a%2Fb?channel=c${query}`, { 'content-type': type }, body);
    expect(await post('text/plain', 'unheard', '&self=false')).toMatchObject({ status: 200, body: { peers: 0 } });
    await post('application/x-www-form-urlencoded', 'a=b');
    await post('application/json; charset=utf-8', '{"a":1}');
    await post('application/octet-stream', new Uint8Array([255]));
    expect(await seen.take(3)).toMatchObject([{ value: 'a=b' }, { value: { a: 1 } }, { value: { $bytes: '/w==' } }]);

    expect(await post('application/json', '{')).toMatchObject(refusal(400, 'BAD_JSON'));
    expect(await post('text/plain', new Uint8Array([255]))).toMatchObject(refusal(400, 'BAD_REQUEST'));
    expect(await post('text/plain', '', '&chanel=d')).toMatchObject(refusal(400, 'BAD_PARAMS'));
    const bare = await start({ listen: 0, secret: SECRET });
    expect(await send(bare.url, 'POST /publish/news')).toMatchObject(refusal(501, 'PLUGIN_MISSING'));
  });

  test('a wrong path or verb is told so', async () => {
    const { url } = await serve();
    expect(await send(url, 'GET /nothing')).toMatchObject(refusal(404, 'NOT_FOUND'));
    expect(await send(url, 'GET //health')).toMatchObject(refusal(404, 'NOT_FOUND'));
    expect(await send(url, 'GET /peers', UPGRADE)).toMatchObject(refusal(404, 'NOT_FOUND'));
    expect(await send(url, 'DELETE /peers')).toMatchObject({ status: 405, headers: { allow: 'GET' } });
    expect(await send(url, 'POST /publish/%ff')).toMatchObject(refusal(400, 'BAD_REQUEST'));
  });
});

test.each([
  [{ listen: 'tcp://127.0.0.1:1' }, /'listen'/],
  [{ listen: 70_000 }, /'listen'/],
  [{ secret: 'hunter2' }, /64 hex digits\.$/],
  [{ origins: ['example.org'] }, /'origins'/],
  [{ hosts: ['http://example.org'] }, /'hosts'/],
  [{ socket: true }, /dataDir/],
  [{ namespaces: { http: ['nodes'] } }, /no namespace "nodes"/],
  [{ namespace: {} }, /Did you mean 'namespaces'/],
])('%j is refused', async (options, problem) => {
  await expect(start(options)).rejects.toMatchObject({ code: 'BAD_OPTION', message: expect.stringMatching(problem) });
});
