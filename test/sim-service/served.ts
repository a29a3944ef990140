import { request } from 'node:http';
import { connectAdmin } from 'peerbus/admin';
import { onTestFinished } from 'vitest';
import { Catalog } from '../../src/cli/sim/catalog.js';
import { readEvents } from '../../src/cli/sim/page/event-reader.js';
import { accessTo, serveHttp } from '../../src/cli/sim/server.js';
import { Service } from '../../src/cli/sim/service.js';
import { parseShape } from '../../src/cli/sim/shape.js';

export const SECRET = 'ab'.repeat(32);

/** Calls a service as any HTTP client would. */
export function clientOf({ url, token }: { url: string; token: string }) {
  const authorization = `Bearer ${token}`;

  /** `route` is as in `'POST /nodes'`. A header set to `undefined` is left out. */
  function send(route: string, body?: object | string, headers = {}) {
    const [method, path] = route.split(' ');
    const given = Object.entries({ authorization, ...headers }).filter(([, value]) => value !== undefined);
    // biome-ignore lint/suspicious/noExplicitAny: it is JSON, which the tests check
    return new Promise<{ status: number; headers: object; body: any }>((resolve, reject) => {
      const sent = request(url, { method, path, headers: Object.fromEntries(given) }, async (response) => {
        const text = Buffer.concat(await response.toArray()).toString();
        const isJson = response.headers['content-type'] === 'application/json';
        resolve({ status: response.statusCode, headers: response.headers, body: isJson ? JSON.parse(text) : text });
      });
      sent.on('error', reject).end(typeof body === 'object' ? JSON.stringify(body) : body);
    });
  }

  /** The body of a request that must succeed. */
  async function call(route: string, body?: object) {
    const answer = await send(route, body);
    if (answer.status >= 300) throw new Error(`${route}: ${JSON.stringify(answer.body)}`);
    return answer.body;
  }

  /** The status and the code of a refusal. */
  async function refusal(route: string, body?: object | string, headers = {}) {
    const answer = await send(route, body, headers);
    return `${answer.status} ${answer.body.error?.code}: ${answer.body.error?.message}`;
  }

  /** Resolves, once the stream is open, to a list that grows. */
  async function events(query = '') {
    const ending = new AbortController();
    onTestFinished(() => ending.abort());
    const { body } = await fetch(`${url}/events?${query}`, { headers: { authorization }, signal: ending.signal });
    const heard = [];
    const read = async () => {
      for await (const batch of readEvents(body)) heard.push(...batch);
    };
    read().catch(() => {});
    return heard;
  }

  async function rpc(node: string) {
    const admin = await connectAdmin({ url: `${url}/nodes/${node}/rpc`, token });
    onTestFinished(() => admin.close());
    return admin;
  }

  const peersOf = async (node: string) => (await call(`GET /nodes/${node}`)).peers.map(({ name }) => name).sort();
  const states = async () => (await call('GET /nodes')).map(({ state }) => state);
  return { url, token, send, call, refusal, events, rpc, peersOf, states };
}

/** A service on the memory adapter, in this process, that ends with the test. */
export async function served({ nodes = 3, topology = 'chain', plugins = [], guard = {}, seed = 1 } = {}) {
  const shape = parseShape(topology);
  const service = await Service.open({ adapter: 'memory', shape, seed, catalog: new Catalog([], plugins) });
  onTestFinished(() => service.close());
  const server = await serveHttp(service, { secret: SECRET, ...guard });
  onTestFinished(() => server.close());
  await service.order((network) => network.build(nodes, shape, () => {}));
  return { service, ...clientOf(await accessTo(server.url, SECRET)) };
}
