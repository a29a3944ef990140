// The whole stack under random faults. faults.test.ts does the same for the core alone.
import { configure, inject, LocalNode, message } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { Discovery } from 'peerbus/discovery';
import { Kademlia } from 'peerbus/kademlia';
import { Reliable } from 'peerbus/reliable';
import { type Simulation, simulate } from 'peerbus/sim';
import { Validation } from 'peerbus/validation';
import { expect, test } from 'vitest';
import { Ledger } from '../soak/ledger.mjs';
import { runs, SLIP } from '../support/fuzz.js';
import { range } from '../support/world.js';

const NODES = 7;
const STEPS = 80;
/** The longest that anything backs off is five minutes. */
const RECOVERY = { timeout: 600_000 };
const News = message('news', undefined, { gossip: true });
const Letter = message('letter');

const WORK = ['publish', 'publish', 'write', 'write', 'write', 'put', 'get', 'find', 'wait', 'wait', 'wait'];
const FAULTS = ['crash', 'kill', 'stop', 'abort', 'split', 'oneWay', 'linger', 'heal', 'heal', 'restart', 'restart'];

async function play(sim: Simulation, faults: string[]) {
  const ledger = new Ledger();
  /** By name: who published it, or put it. */
  const authors = new Map<string, string>();
  /** By author: the latest version whose `put` has resolved. */
  const versions = new Map<string, number>();
  const pending = new Set<{ name: string }>();
  let count = 0;

  class Witness {
    node = inject(LocalNode);
    heard = new Set<string>();
    constructor() {
      const { node, heard } = this;
      node.events.on('error', ({ code, message }) => /^(PEER|NODE)_CLOSED$/.test(code) || faults.push(message));
      node.events.on('peerDisconnect', (_, { code, message }) => code === 'PROTOCOL_ERROR' && faults.push(message));
      inject(Reliable).events.on('reject', (_, { message }) => faults.push(message));
      inject(Validation).events.on('ban', () => faults.push('a ban of an honest node'));
      node.on(News, (name, { origin }) => {
        if (heard.has(name) || origin !== authors.get(name)) faults.push(`${name} came twice, or from another`);
        heard.add(name);
      });
      node.on(Letter, async (letter, { origin }) => {
        ledger.receive(origin, node.id, letter);
        await sim.sleep(letter.n % 4 === 0 ? 100 : 0);
      });
    }
  }

  const stack = (seeds) => ({ plugins: [configure(Discovery, { seeds }), Broadcast, Reliable, Witness] });
  const seed = await sim.add(stack([]));
  const first = [seed, ...(await sim.addMany(NODES - 1, stack(seed.addresses)))];
  await Promise.all(first.map((node) => node.get(Discovery).joined()));
  const running = ({ id }) => sim.nodes.find((node) => node.id === id);
  const pick = (items) => items[sim.random.int(items.length)];

  function publish(node: LocalNode) {
    const name = `news ${count++}`;
    authors.set(name, node.id);
    return { name, sent: node.get(Broadcast).publish(News, name, { self: true }) };
  }
  async function versionAt(node: LocalNode, author: string) {
    const value = await node.get(Kademlia).get('version', { author });
    const name = value && Buffer.from(value).toString();
    if (name && authors.get(name) !== author) faults.push('a value that its author never put');
    return Number(name ?? -1);
  }
  function end(node: LocalNode, reset: boolean) {
    ledger.died(node.id);
    return sim.crash(node, { reset });
  }

  const work = {
    publish: (node) => publish(node).sent,
    write: (node, { id }) =>
      Promise.all(
        range(3).map(async () => {
          const letter = { life: 0, n: count++ };
          await node.get(Reliable).enqueue(id, Letter, letter);
          ledger.store(node.id, id, letter);
        }),
      ),
    async put(node) {
      const version = count++;
      authors.set(String(version), node.id);
      await node.get(Kademlia).put('version', Buffer.from(String(version)));
      versions.set(node.id, Math.max(version, versions.get(node.id) ?? 0));
    },
    get: (node, { id }) => versionAt(node, id),
    find: (node, { id }) => node.connect(id, { transient: true }),
  };
  const upsets = {
    wait: () => sim.sleep(sim.random.int(300)),
    linger: () => sim.sleep(sim.random.int(45_000)),
    crash: (node) => end(node, false),
    kill: (node) => end(node, true),
    stop: (node) => sim.stop(node),
    abort: (node, { id }) => node.peers.get(id)?.abort(),
    split: () => void sim.partition(sim.random.sample(first, 1 + sim.random.int(3))),
    oneWay: (node, other) => void sim.partition(node, other, { oneWay: true }),
    heal: () => sim.heal(),
    restart: () => Promise.all(first.map((node) => running(node) ?? sim.restart(node))),
  };

  for (const _ of range(STEPS)) {
    if (sim.nodes.length === 0) await upsets.restart();
    const name = pick(sim.random.int(4) === 0 ? FAULTS : WORK);
    const node = pick(sim.nodes);
    const other = pick(first.filter(({ id }) => id !== node.id));
    if (name in upsets) {
      await upsets[name](node, other);
      continue;
    }
    const entry = { name };
    pending.add(entry);
    work[name](node, other)
      .catch((error) => (error.name === 'PeerbusError' && !SLIP.test(error.message)) || faults.push(error.stack))
      .finally(() => pending.delete(entry));
  }

  sim.heal();
  sim.set({ loss: 0 });
  await upsets.restart();
  const until = (what: string, holds: () => boolean) =>
    sim.until(holds, RECOVERY).catch(() => faults.push(`it never came true that ${what}`));
  await until('every call had ended', () => pending.size === 0);
  await until('every outbox was empty', () => sim.nodes.every((node) => node.get(Reliable).pending().size === 0));
  faults.push(...ledger.faults, ...ledger.owed().map((letter) => `letter ${letter} was lost`));

  const knows = ({ table }, { id }) => table.get(id) && !table.isSuspect(id);
  const whole = (node) => first.every((other) => other.id === node.id || knows(node.get(Kademlia), other));
  await until('every table was whole', () => sim.nodes.every(whole));
  await sim.sleep(5000);
  const last = sim.nodes.map((node) => publish(node).name);
  const hasAll = (node) => last.every((name) => node.get(Witness).heard.has(name));
  await until('every node had the last publishes', () => sim.nodes.every(hasAll));
  for (const [author, version] of versions) {
    if ((await versionAt(pick(sim.nodes), author)) < version) faults.push(`version ${version} of a value was lost`);
  }
  await Promise.all(sim.nodes.map((node) => node.close()));
  return ledger.stored;
}

const { seed: firstSeed, numRuns } = runs(4);

test.each(range(numRuns).map((index) => firstSeed + index))(
  'the overlay, broadcast, the store and Reliable keep their promises under random faults: seed %i',
  (seed) => {
    const faults: string[] = [];
    const quiet = () => {};
    const logger = {
      debug: quiet,
      info: quiet,
      warn: quiet,
      error: (...args) => faults.push(args.at(-1)),
      child: () => logger,
    };
    return simulate({ seed, latency: [5, 80], loss: (seed % 3) * 0.02, defaults: { logger } }, async (sim) => {
      const letters = await play(sim, faults);
      expect(faults).toEqual([]);
      expect(letters).toBeGreaterThan(0);
    });
  },
);
