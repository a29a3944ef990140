import { inject, LocalNode, plugin } from 'peerbus';
import { Discovery } from 'peerbus/discovery';
import { Kademlia } from 'peerbus/kademlia';
import { expect, test } from 'vitest';
import { Exchange } from '../../plugins/discovery/exchange.js';
import { dialRecorder } from '../peering/dial-recorder.js';
import { range } from '../support/world.js';
import { idsOf, joined, known, network, quietly, through } from './overlay.js';

/** Stands in for Discovery, and gives these addresses to whoever asks. */
function informant(addresses: string[]) {
  @plugin({ name: 'discovery' })
  class Informant {
    constructor() {
      inject(Kademlia);
      inject(LocalNode).on(Exchange, () => ({ addresses }));
    }
  }
  return { plugins: [Informant] };
}

test('a node in a small network learns from its peers of nodes that no lookup gives', () =>
  quietly(1, async (sim) => {
    const hidden = await sim.add({ plugins: [Kademlia] });
    const seed = await sim.add(informant(['not an address', 'sim://192.0.2.1:1', ...hidden.addresses]));
    const node = await sim.add(through(seed.addresses));
    await joined(node);
    expect(known(node)).toEqual([seed.id]);
    await sim.until(() => node.peers.get(hidden.id)?.held === true, { timeout: 5000 });
  }));

test('dead addresses that a peer offers for hours cost few dials, and private ones none', () =>
  quietly(2, async (sim) => {
    const at = (host: string) => (index: number) => `sim://${String(index).padStart(64, '0')}@${host}:4001`;
    const inward = ['10.0.0.1', '127.0.0.1', 'intranet.example'].map((host) => at(host)(0));
    const seed = await sim.add(informant([...inward, ...range(100).map(at('192.0.2.1'))]));
    const { Recorder, dials } = dialRecorder();
    const node = await sim.add({ plugins: [Recorder, ...through(seed.addresses).plugins] });
    await sim.sleep(3_600_000);
    dials.length = 0;
    await sim.sleep(3_600_000);
    expect(new Set(dials.map(({ host }) => host))).toEqual(new Set(['192.0.2.1']));
    expect(dials.length).toBeLessThanOrEqual(13 * 24);
    expect(known(node)).toEqual([seed.id]);
  }));

test('a peer is told of public nodes only, and not twice in a row', () =>
  quietly(3, async (sim) => {
    const [seed, ...others] = await network(sim, 3);
    const inner = await sim.add({ ip: '10.0.0.1', plugins: [Kademlia] });
    await seed.get(Kademlia).add(inner.addresses);
    const peer = await (await sim.add()).connect(seed.addresses);
    const { addresses } = await peer.request(Exchange, {});
    expect(addresses.sort()).toEqual(others.flatMap((node) => node.addresses).sort());
    expect((await peer.request(Exchange, {})).addresses).toEqual([]);
  }));

test('a seed that advertises a wrong address still introduces those who come to it', () =>
  quietly(4, async (sim) => {
    const seed = await sim.add({ ip: '203.0.113.1', advertise: 'sim://10.0.0.1:4001', plugins: [Discovery] });
    const first = await sim.add(through('sim://203.0.113.1:4001'));
    await expect(first.get(Discovery).joined({ timeout: 20_000 })).rejects.toThrow(/'advertise'/);
    expect(first.peers.get(seed.id)?.held).toBe(true);
    const second = await sim.add(through('sim://203.0.113.1:4001'));
    await Promise.all([first, second].map(joined));
    expect(known(second)).toEqual(idsOf([first]));
  }));
