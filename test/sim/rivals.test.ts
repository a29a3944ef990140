// Two nodes dial, drain and come back at about the same time, on a path whose delay varies from packet to packet.
import fc from 'fast-check';
import { inject, LocalNode, message, type Peer } from 'peerbus';
import { simulate } from 'peerbus/sim';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SimPipe } from '../../src/sim/sim-pipe.js';
import { runs } from '../support/fuzz.js';

const Note = message<number>('note');
const DIALS = ['dial', 'dial', 'dial with no id'];

const step = (...actions: string[]) =>
  fc.record({ action: fc.constantFrom(...actions), side: fc.nat(1), pause: fc.constantFrom(0, 0, 1, 10, 40, 150) });
const setting = fc.record({
  seed: fc.nat(),
  /** The share of packets that are held up, and so hold up their own connection while others go on. */
  stalls: fc.constantFrom(0, 0.05, 0.15),
  /** By side: how long `admit` and `validate` take, if it has them. */
  hooks: fc.array(fc.constantFrom(undefined, undefined, 0, 60), { minLength: 2, maxLength: 2 }),
  steps: fc.array(step(...DIALS, 'drain', 'drain', 'send', 'abort', 'crash'), { maxLength: 12, size: 'max' }),
  /** After these, which end no link, the nodes must be linked. */
  lastSteps: fc.array(step(...DIALS), { minLength: 1, maxLength: 3 }),
  /** With no abort, no crash, and no stall that passes for a dead link. Then nothing may be lost. */
  isGentle: fc.boolean(),
});

async function play(sim, { stalls, hooks, steps, lastSteps, isGentle }) {
  const longest = isGentle ? 400 : 4000;
  sim.set({ latency: () => sim.random.float() * (sim.random.float() < stalls ? longest : 10) });
  const faults: string[] = [];
  const unheard = new Map<number, Peer>();
  let notes = 0;
  const send = (peer: Peer | undefined) => {
    if (!peer?.connected) return;
    unheard.set(++notes, peer);
    peer.send(Note, notes).catch(() => {});
  };
  const pluginOf = (delay: number | undefined) =>
    class Talker {
      admit = delay === undefined ? undefined : () => sim.sleep(delay);
      validate = this.admit;
      peerConnect = send;
      node = inject(LocalNode);
      constructor() {
        this.node.on(Note, (note) => unheard.delete(note) || faults.push('a message came twice'));
      }
      peerDisconnect({ id }, { code, remote }) {
        if (code === 'REPLACED' && remote && this.node.id < id) faults.push('the chosen link was given up');
      }
    };
  const nodes: LocalNode[] = [];
  for (const delay of hooks) nodes.push(await sim.add({ plugins: [pluginOf(delay)] }));

  const dials: Promise<unknown>[] = [];
  async function take({ action, side, pause }, mustSucceed: boolean) {
    const [node, other] = [nodes[side], nodes[1 - side]];
    const peer = node.peers.get(other.id);
    if (DIALS.includes(action)) {
      const address = action === 'dial' ? other.addresses[0] : other.addresses[0].replace(`${other.id}@`, '');
      dials.push(node.connect(address).then(send, ({ message }) => mustSucceed && faults.push(message)));
    } else if (action === 'abort' && !isGentle) {
      peer?.abort();
    } else if (action === 'crash' && !isGentle) {
      await sim.crash(node, { reset: pause > 1 });
      nodes[side] = await sim.restart(node);
    } else {
      send(peer);
      if (action === 'drain') peer?.disconnect();
    }
    await sim.sleep(pause);
  }
  for (const each of steps) await take(each, isGentle);
  for (const each of lastSteps) await take(each, isGentle);
  await sim.sleep(20_000);
  await Promise.all(dials);

  const ends = nodes.map((node, side) => node.peers.get(nodes[1 - side].id));
  if (Boolean(ends[0]) !== Boolean(ends[1]) && isGentle) faults.push('a link with one end');
  for (const peer of unheard.values()) {
    const reason = peer.connected ? 'open' : await peer.closed;
    if (isGentle || reason.drained) faults.push(`a lost message: ${reason}`);
  }
  return faults;
}

test('rival links lose no message, fail no dial, and never end the chosen one', async () => {
  const property = fc.asyncProperty(fc.noBias(setting), async ({ seed, ...script }) => {
    expect(await simulate({ seed, defaults: { logger: false } }, (sim) => play(sim, script))).toEqual([]);
  });
  await fc.assert(property, runs(40));
}, 300_000);

/** Two nodes, the lower id first, whose connections can be held up one by one. */
async function rivals(sim) {
  const pair = vi.spyOn(SimPipe, 'pair');
  onTestFinished(() => pair.mockRestore());
  const [low, high] = (await sim.addMany(2)).sort((a, b) => (a.id < b.id ? -1 : 1));
  const heard: number[] = [];
  high.on(Note, (note) => heard.push(note));
  /** Starts a dial, and holds back what comes to `at` on its connection from the given flight on. */
  async function stalledDial(from: LocalNode, at: LocalNode, flight: number, options = {}) {
    const count = pair.mock.results.length;
    // With no id, it dials although the nodes have a link.
    from.connect((from === low ? high : low).addresses[0].replace(/\w+@/, ''), options).catch(() => {});
    while (pair.mock.results.length === count) await sim.sleep(1);
    const end = pair.mock.results[count].value[from === at ? 0 : 1];
    await sim.sleep((flight - 0.5) * STEADY.latency);
    const [arrive, held] = [end.arrive.bind(end), []];
    end.arrive = (content) => held.push(content);
    return () => {
      end.arrive = arrive;
      for (const content of held) arrive(content);
    };
  }
  return { low, high, heard, stalledDial };
}

const STEADY = { seed: 1, latency: 10, defaults: { logger: false } } as const;

test('a select that comes late, for a link that the chooser has given up, does not end the next link', () =>
  simulate(STEADY, async (sim) => {
    const { low, high, heard, stalledDial } = await rivals(sim);
    const first = new AbortController();
    const release = await stalledDial(low, high, 3, { signal: first.signal });
    await sim.sleep(50);
    first.abort();
    const peer = await low.connect(high.addresses);
    peer.send(Note, 1);
    release();
    await sim.sleep(1000);
    expect([peer.connected, heard]).toEqual([true, [1]]);
  }));

test('what follows a select is not lost while the link before it still drains', () =>
  simulate(STEADY, async (sim) => {
    const { low, high, heard, stalledDial } = await rivals(sim);
    // `high` has no link yet, and so agrees early to this one.
    const releaseNew = await stalledDial(high, low, 3);
    await sim.sleep(50);
    const releaseOld = await stalledDial(low, high, 5);
    high.peers.get(low.id).disconnect();
    await sim.until(() => low.peers.size === 0);
    low.events.on('peerConnect', (peer) => {
      peer.send(Note, 1);
      peer.disconnect();
    });
    releaseNew();
    await sim.sleep(200);
    releaseOld();
    await sim.sleep(1000);
    expect(heard).toEqual([1]);
  }));
