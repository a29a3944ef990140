import fc from 'fast-check';
import { inject, json, LocalNode, message, type Peer, request, stream } from 'peerbus';
import { simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';
import { range } from '../support/world.js';

const NODES = 4;
const Counts = (['high', 'normal', 'low'] as const).map((priority) =>
  message(`count/${priority}`, json<{ lane: number; n: number; pad: string }>(), { priority }),
);
const Ask = request<number, number>('ask');
const Flow = stream('flow');

const COMMON = ['connect', 'connect', 'cross', 'send', 'send', 'send', 'ask', 'open', 'wait', 'wait', 'heal'];
const RARE = ['transient', 'disconnect', 'abort', 'partition', 'oneWay', 'crash', 'kill', 'restart', 'stop', 'linger'];

/** Plays the steps, and returns every broken promise. */
async function play(sim, steps) {
  const faults: string[] = [];
  const lanes: { peer: Peer; sent: number; received: number }[] = [];
  const lanesOf = new Map<Peer, number>();
  const witnesses: Witness[] = [];

  class Witness {
    node = inject(LocalNode);
    present = new Map<string, Peer>();
    constructor() {
      witnesses.push(this);
      this.node.events.on('error', ({ code, message }) => code === 'PEER_CLOSED' || faults.push(message));
      for (const Count of Counts) this.node.on(Count, (value, { peer }) => this.count(value, peer));
      this.node.on(Ask, (n) => sim.sleep(n).then(() => n));
      this.node.on(Flow, ({ readable, writable }) => readable.pipeTo(writable).catch(() => {}));
    }
    count({ lane, n }, peer) {
      if (this.present.get(peer.id) !== peer) faults.push('a message outside its hooks');
      if (n !== lanes[lane].received++) faults.push('a gap, a repeat or a swap');
    }
    peerConnect(peer) {
      if (this.present.has(peer.id)) faults.push('two peers for one pair');
      this.present.set(peer.id, peer);
      lanesOf.set(peer, lanes.length);
      for (const _ of Counts) lanes.push({ peer, sent: 0, received: 0 });
    }
    peerDisconnect(peer, { code }) {
      if (this.present.get(peer.id) !== peer) faults.push('an unpaired disconnect');
      if (code === 'PROTOCOL_ERROR') faults.push('a protocol error between honest nodes');
      this.present.delete(peer.id);
    }
  }

  const first = await sim.addMany(NODES, { plugins: [Witness], logger: false });
  const running = (index) => sim.nodes.find(({ id }) => id === first[index].id);
  const pending = new Set();
  const watch = (name, promise) => {
    const entry = { name };
    pending.add(entry);
    Promise.resolve(promise)
      .catch((error) => typeof error.code === 'string' || faults.push(`${name} failed with no code: ${error}`))
      .finally(() => pending.delete(entry));
  };

  for (const [action, from, offset, size] of steps) {
    const to = (from + offset) % NODES;
    const [node, other] = [running(from), first[to]];
    const peer = node?.peers.get(other.id);
    const actions = {
      connect: () => node?.connect(other.addresses),
      transient: () => node?.connect(other.addresses, { transient: true }),
      cross: () => Promise.all([node?.connect(other.addresses), running(to)?.connect(first[from].addresses)]),
      send() {
        const lane = lanesOf.get(peer) + (size % 3);
        const send = () => peer.send(Counts[size % 3], { lane, n: lanes[lane].sent++, pad: 'x'.repeat(size * 30) });
        return peer?.connected && Promise.all(range(20).map(send));
      },
      ask: () => peer?.request(Ask, size).then((n) => n === size || faults.push('the reply to another request')),
      open: () => peer?.open(Flow).then(({ writable }) => writable.getWriter().close()),
      disconnect: () => peer?.disconnect(),
      abort: () => peer?.abort(),
      partition: () => sim.partition(first[from], other),
      oneWay: () => sim.partition(first[from], other, { oneWay: true }),
      heal: () => sim.heal(),
      crash: () => sim.crash(other),
      kill: () => sim.crash(other, { reset: true }),
      stop: () => sim.stop(other),
      restart: () => Promise.all(range(NODES).map((index) => running(index) ?? sim.restart(first[index]))),
    };
    if (action === 'wait' || action === 'linger') await sim.sleep(action === 'wait' ? size : size * 50);
    else watch(action, actions[action]());
  }

  sim.heal();
  await sim.sleep(120_000);
  for (const node of sim.nodes) {
    for (const { id } of node.peers.values()) if (!sim.node(id).peers.has(node.id)) faults.push('a link with one end');
  }
  for (const { peer, sent, received } of lanes) {
    if ((peer.connected || (await peer.closed).drained) && received !== sent) faults.push('a lost message');
  }
  await Promise.all(sim.nodes.map((node) => node.close()));
  if (witnesses.some(({ present }) => present.size > 0)) faults.push('a connect with no disconnect');
  return { faults: [...faults, ...[...pending].map(({ name }) => `${name} never settled`)], lanes };
}

test('random connects, sends, partitions and crashes keep the promises of the core', async () => {
  const action = fc.constantFrom(...COMMON, ...COMMON, ...COMMON, ...RARE, 'restart', 'restart');
  const step = fc.tuple(action, fc.nat(NODES - 1), fc.integer({ min: 1, max: NODES - 1 }), fc.nat(300));
  let delivered = 0;
  const property = fc.asyncProperty(
    fc.nat(),
    fc.array(fc.noBias(step), { maxLength: 250, size: 'max' }),
    (seed, steps) =>
      simulate({ seed, latency: [1, 60], loss: (seed % 3) * 0.02, bandwidth: 2e6 }, async (sim) => {
        const { faults, lanes } = await play(sim, steps);
        expect(faults).toEqual([]);
        for (const { received } of lanes) delivered += received;
      }),
  );
  const numRuns = Number(process.env.PEERBUS_RUNS ?? 60);
  await fc.assert(property, { seed: 1, numRuns });
  expect(delivered).toBeGreaterThan(numRuns * 20);
}, 3_600_000);
