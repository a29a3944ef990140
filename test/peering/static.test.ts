import { configure, type LocalNode, parseAddress } from 'peerbus';
import { Peering } from 'peerbus/peering';
import { simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';
import { range, recordingLogger } from '../support/world.js';
import { dialRecorder } from './dial-recorder.js';

const HOUR = 3_600_000;
const portOf = (node: LocalNode) => parseAddress(node.addresses[0]).port;

test('a static peer that is down for an hour is redialed with jitter up to a cap, and the log says so once', () =>
  simulate({ seed: 1, defaults: { logger: false } }, async (sim) => {
    const { logger, matching } = recordingLogger();
    const { Recorder, dials } = dialRecorder();
    const server = await sim.add();
    const node = await sim.add({ logger, plugins: [Recorder, configure(Peering, { static: server.addresses })] });
    await sim.sleep(60_000);
    await sim.stop(server);
    await sim.sleep(HOUR);

    const gaps = dials.slice(2).map(({ at }, index) => at - dials[index + 1].at);
    expect(gaps[0]).toBeLessThan(2500);
    const capped = gaps.slice(5);
    expect(Math.min(...capped)).toBeGreaterThan(15_000);
    expect(Math.max(...capped)).toBeLessThan(30_500);
    expect(Math.max(...capped) - Math.min(...capped)).toBeGreaterThan(10_000);
    expect(matching(/^(info|warn|error)/)).toEqual([expect.stringMatching(/static peer .* is out of reach/)]);

    await sim.restart(server);
    await sim.until(() => node.peers.has(server.id), { timeout: 31_000 });
  }));

test('a static peer that is given by host name is followed when the name moves', () =>
  simulate({ seed: 2, defaults: { logger: false } }, async (sim) => {
    const [old, moved] = [await sim.add(), await sim.add()];
    sim.alias('hub.example', old);
    const node = await sim.add({ plugins: [configure(Peering, { static: `sim://hub.example:${portOf(old)}` })] });
    await sim.until(() => node.peers.has(old.id));
    sim.alias('hub.example', moved);
    await sim.crash(old);
    await sim.until(() => node.peers.has(moved.id), { timeout: 60_000 });
  }));

test('a static peer that hangs up on every link is not dialed in a loop', () =>
  simulate({ seed: 3, defaults: { logger: false } }, async (sim) => {
    const { Recorder, dials } = dialRecorder();
    const rude = await sim.add();
    rude.events.on('peerConnect', (peer) => peer.disconnect());
    await sim.add({ plugins: [Recorder, configure(Peering, { static: rude.addresses })] });
    await sim.sleep(600_000);
    expect(dials.length).toBeGreaterThan(20);
    expect(dials.length).toBeLessThan(45);
  }));

test('a static link stays up when idle, closes once it is removed, and is not dialed again', () =>
  simulate({ seed: 4, defaults: { logger: false } }, async (sim) => {
    const { Recorder, dials } = dialRecorder();
    const server = await sim.add();
    const node = await sim.add({ plugins: [Recorder, configure(Peering, { static: server.addresses })] });
    await sim.sleep(300_000);
    const peer = node.peers.get(server.id);
    node.get(Peering).removeStatic(server.id);
    expect(await peer?.closed).toMatchObject({ code: 'IDLE' });
    await sim.sleep(300_000);
    expect(dials).toHaveLength(1);
  }));

test('a static peer that returns and dials in is held at once', () =>
  simulate({ seed: 5, defaults: { logger: false } }, async (sim) => {
    const server = await sim.add();
    await sim.stop(server);
    const node = await sim.add({ plugins: [configure(Peering, { static: server.addresses, maxBackoff: HOUR })] });
    await sim.sleep(HOUR);
    const peer = await (await sim.restart(server)).connect(node.addresses, { transient: true });
    await sim.sleep(1000);
    expect(peer.held).toBe(true);
  }));

test('no more than maxDials dials run at once, and dead static peers do not shut out a live one', () =>
  simulate({ seed: 6, defaults: { logger: false } }, async (sim) => {
    const dead = await sim.addMany(9);
    const live = await sim.add();
    const { Recorder, dials } = dialRecorder();
    const node = await sim.add({ plugins: [Recorder, configure(Peering, { maxDials: 3 })] });
    sim.partition([node], dead);
    node.get(Peering).addStatic([...dead, live].flatMap(({ addresses }) => addresses));
    await sim.until(() => node.peers.has(live.id), { timeout: 40_000 });
    const rounds = dials.slice(0, 9).map(({ at }) => Math.round((at - dials[0].at) / node.limits.dialTimeout));
    expect(rounds).toEqual(range(9).map((index) => Math.floor(index / 3)));
  }));
