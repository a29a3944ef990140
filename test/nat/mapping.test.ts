// Under the simulator, whose packets never leave the process. test/system/nat.test.ts has a real gateway.
import { configure, Datagrams } from 'peerbus';
import { Nat, type NatOptions } from 'peerbus/nat';
import { type Simulation, simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';

const MINUTE = 60_000;

/** A NAT-PMP gateway that grants 10 minutes at most, and a node behind it. */
async function home(sim: Simulation, options: NatOptions = {}) {
  const gateway = {
    host: [192, 0, 2, 7],
    offset: 1000,
    result: 0,
    deaf: 0,
    heard: 0,
    expiries: new Map<string, number>(),
    suggested: new Map<number, number>(),
  };
  const router = await sim.add({ ip: '192.168.1.1' });
  const socket = await router.get(Datagrams).bind({ host: '0.0.0.0', port: 5351 }, (bytes, from) => {
    gateway.heard++;
    if (gateway.deaf-- > 0) return;
    const request = Buffer.from(bytes);
    const reply = Buffer.alloc(16);
    reply.set([0, 128 + bytes[1], 0, bytes[1] && gateway.result]);
    if (bytes[1] === 0) reply.set(gateway.host, 8);
    else {
      const [port, seconds] = [request.readUInt16BE(4), Math.min(request.readUInt32BE(8), 600)];
      if (gateway.result === 0) gateway.expiries.set(`${bytes[1]} ${port}`, sim.now() + seconds * 1000);
      gateway.suggested.set(port, request.readUInt16BE(6));
      reply.writeUInt16BE(port, 8);
      reply.writeUInt16BE(seconds && (port + gateway.offset) % 65_536, 10);
      reply.writeUInt32BE(seconds, 12);
    }
    socket.send(Uint8Array.of(0), from);
    socket.send(reply, from);
  });
  const plugins = [configure(Nat, { gateway: '192.168.1.1', ...options })];
  const node = await sim.add({ ip: '192.168.1.2', listen: ['tcp://0.0.0.0:7400', 'utp://0.0.0.0:7401'], plugins });
  const live = () => [...gateway.expiries].flatMap(([key, expiry]) => (expiry > sim.now() ? [key] : [])).sort();
  return { gateway, node, nat: node.get(Nat), live };
}

const run = (body: (sim: Simulation) => Promise<void>) =>
  simulate({ seed: 1, timeLimit: 600 * MINUTE, defaults: { logger: false } }, body);

test('mappings are renewed within what was granted, are not advertised unconfirmed, and go on close', () =>
  run(async (sim) => {
    const { gateway, node, nat, live } = await home(sim);
    gateway.deaf = 1;
    await sim.until(() => nat.status.mapping.state === 'mapped');
    expect(nat.status.mapping).toMatchObject({
      protocol: 'nat-pmp',
      externalHost: '192.0.2.7',
      ports: [
        { port: 7400, externalPort: 8400 },
        { scheme: 'utp', port: 7401, externalPort: 8401 },
      ],
    });
    for (let minute = 0; minute < 60; minute++) {
      await sim.sleep(MINUTE);
      expect(live()).toEqual(['1 7401', '2 7400']);
    }
    expect(gateway.heard).toBeLessThan(60);
    expect(node.addresses.join()).not.toContain('192.0.2.7');
    await node.close();
    expect(live()).toEqual([]);
  }));

test('a node that closes while a request is under way leaves no mapping behind', () =>
  run(async (sim) => {
    const { gateway, node, live } = await home(sim);
    await sim.until(() => gateway.expiries.size > 0);
    await node.close();
    await sim.sleep(1000);
    expect(live()).toEqual([]);
  }));

test('a gateway that refuses, falls silent or changes its mind is followed', () =>
  run(async (sim) => {
    const { gateway, nat } = await home(sim);
    gateway.result = 2;
    const mapping = () => nat.status.mapping;
    await sim.until(() => mapping().state !== 'searching');
    expect(mapping()).toMatchObject({ state: 'refused', problem: expect.stringContaining('settings forbid') });
    gateway.result = 0;
    await sim.until(() => mapping().state === 'mapped');

    Object.assign(gateway, { deaf: Number.POSITIVE_INFINITY, heard: 0 });
    await sim.sleep(120 * MINUTE);
    expect(mapping()).toMatchObject({ state: 'no-gateway', ports: [] });
    expect(gateway.heard).toBeLessThan(60);
    Object.assign(gateway, { deaf: 0, host: [192, 0, 2, 8], offset: 2000 });
    expect((await nat.check()).mapping).toMatchObject({
      externalHost: '192.0.2.8',
      ports: [{ externalPort: 9400 }, {}],
    });
  }));

test('a gateway that was down at a renewal is asked for the ports that it had granted', () =>
  run(async (sim) => {
    const { gateway, nat } = await home(sim);
    await sim.until(() => nat.status.mapping.state === 'mapped');
    gateway.deaf = Number.POSITIVE_INFINITY;
    expect((await nat.check()).mapping.state).toBe('no-gateway');
    gateway.deaf = 0;
    expect((await nat.check()).mapping.state).toBe('mapped');
    expect(Object.fromEntries(gateway.suggested)).toEqual({ 7400: 8400, 7401: 8401 });
  }));

test('with `mapping: false` the gateway hears nothing', () =>
  run(async (sim) => {
    const { gateway, nat } = await home(sim, { mapping: false });
    expect((await nat.check()).mapping.state).toBe('off');
    expect(gateway.heard).toBe(0);
  }));
