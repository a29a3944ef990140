/** What each route does. docs/simulator-service.md lists them. */

import type { ServerResponse } from 'node:http';
import { checkOptions, type OptionRule, rules } from '../../node/check-options.js';
import { PeerbusError } from '../../node/errors.js';
import type { Mocker, NodeDetail } from './api.js';
import { streamEvents } from './event-stream.js';
import type { Network } from './network.js';
import type { Member } from './roster.js';
import type { Service } from './service.js';

/** Shorter turns of churn would leave the machine no time for anything else. */
const MIN_CHURN_TIME = 10;

/** A request that has found its route. */
interface Call {
  readonly service: Service;
  /** The segments that stand for `:id` and `:peer`. */
  readonly params: readonly string[];
  readonly query: URLSearchParams;
  /** Parsed JSON, of which nothing has been checked. With no body, an empty object. */
  readonly body: object;
  readonly response: ServerResponse;
}

/** What it returns is sent as JSON, unless it has begun a response of its own. */
export type Route = (call: Call) => unknown;

/** An order on the whole network. It answers with the status. */
function onNetwork(work: (network: Network, call: Call) => Promise<unknown>): Route {
  return async (call) => {
    await call.service.order((network) => work(network, call));
    return announce(call.service);
  };
}

/** An order on the nodes in the path. It answers with the first of them. */
function onNode(work: (network: Network, node: Member, peer: Member) => Promise<unknown>): Route {
  return ({ service, params: [id = '', peer = id] }) =>
    service.order(async (network) => {
      const node = network.roster.find(id);
      await work(network, node, network.roster.find(peer));
      return node.summary;
    });
}

function announce(service: Service): unknown {
  service.emitStatus();
  return service.status;
}

/** A body, once its fields have passed their rules. */
function checked<T extends object>(route: string, body: object, known: Record<keyof T, OptionRule>): Partial<T> {
  checkOptions<object>(route, body, known);
  return body;
}

export const ROUTES: Readonly<Record<string, Route>> = {
  'GET /': ({ service }) => service.status,
  'POST /start': onNetwork((network) => network.start(network.roster.all)),
  'POST /stop': onNetwork((network) => network.mock(null).then(() => network.stop(network.roster.running))),
  'POST /reset': ({ service }) => service.reset().then(() => announce(service)),
  'GET /events': ({ service, query, response }) => streamEvents(service, query, response),
  'GET /snapshot': ({ service }) => service.order((network) => network.snapshot()),
  'POST /snapshot': ({ service, body }) => service.load(body).then(() => announce(service)),

  'GET /nodes': ({ service }) => service.network.roster.all.map(({ summary }) => summary),
  'POST /nodes': async ({ service, body, response }) => {
    const { summary } = await service.order((network) => network.create(body));
    response.statusCode = 201;
    return summary;
  },
  'GET /nodes/:id': describeNode,
  'POST /nodes/:id/start': onNode((network, node) => network.start([node])),
  'POST /nodes/:id/stop': onNode((network, node) => network.stop([node])),
  'POST /nodes/:id/crash': onNode((network, node) => network.crash(node)),
  'POST /nodes/:id/conn/:peer': onNode((network, node, peer) => network.connect(node, peer)),
  'DELETE /nodes/:id/conn/:peer': onNode((network, node, peer) => network.disconnect(node, peer)),
  'POST /nodes/:id/publish': publish,
  'GET /nodes/:id/rpc': () => {
    throw new PeerbusError('BAD_REQUEST', "This is a WebSocket. Open it as one, or use 'peerbus sim node rpc'.");
  },

  'GET /mocker': ({ service }) => ({ modes: ['random', 'turns'], running: service.network.mocker }),
  'POST /mocker/start': onNetwork(startChurn),
  'POST /mocker/stop': onNetwork((network) => network.mock(null)),
  'POST /partition': onNetwork(partition),
  'POST /heal': onNetwork((network) => network.partition([])),
  'POST /clock': setClock,
};

async function describeNode({ service: { network }, params: [id = ''] }: Call): Promise<NodeDetail> {
  const { roster, adapter } = network;
  const node = roster.find(id);
  // It may be on its way down.
  const unlessClosed = (error: PeerbusError): undefined => {
    if (error.code !== 'NODE_CLOSED') throw error;
  };
  const insides = node.isRunning ? await adapter.call(node.id, 'inspect').catch(unlessClosed) : undefined;
  const peers = insides?.peers.map((peer) => ({ ...peer, name: roster.byId.get(peer.id)?.plan.name }));
  return { ...node.summary, ...insides, peers };
}

function publish({ service, params: [id = ''], body }: Call): Promise<unknown> {
  const anyString = { expected: 'a string', test: (value: unknown) => typeof value === 'string' };
  const { text = '' } = checked<{ text: string }>('POST /nodes/:id/publish', body, { text: anyString });
  return service.order((network) =>
    network.hurry(network.adapter.call(network.roster.find(id).require().id, 'publish', text)),
  );
}

function startChurn(network: Network, { body }: Call): Promise<void> {
  const time = {
    expected: `a number of milliseconds, ${MIN_CHURN_TIME} or more`,
    test: (value: unknown) => rules.duration.test(value) && Number(value) >= MIN_CHURN_TIME,
  };
  const known = { mode: rules.oneOf('random', 'turns'), interval: time, downtime: time, crash: rules.boolean };
  const given = checked<Mocker>('POST /mocker/start', body, known);
  const { mode = 'random', interval = 10_000, downtime = interval / 2, crash = false } = given;
  return network.mock({ mode, interval, downtime, crash });
}

function partition(network: Network, { body }: Call): Promise<void> {
  const list = {
    expected: 'a list of the nodes on one side',
    test: (value: unknown) => Array.isArray(value) && value.length > 0 && rules.strings.test(value),
  };
  const { nodes = [] } = checked<{ nodes: string[] }>('POST /partition', { nodes: null, ...body }, { nodes: list });
  return network.partition(nodes.map((node) => network.roster.find(node)));
}

/** It does not queue, so that a pause takes effect at once. */
function setClock({ service, body }: Call): unknown {
  const speed = {
    expected: 'a number from 0.001 to 1000',
    test: (value: unknown) => typeof value === 'number' && value >= 0.001 && value <= 1000,
  };
  const pace = checked<{ paused: boolean; speed: number }>('POST /clock', body, { paused: rules.boolean, speed });
  service.network.simulated('pause, or change its speed').pacer.set(pace);
  return announce(service);
}
