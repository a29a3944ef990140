import { Clock, configure, inject, Store } from 'peerbus';
import { Kademlia } from 'peerbus/kademlia';
import { expect, test } from 'vitest';
import { behaviour, range } from '../support/world.js';
import { impostor, outcomeOf, Put, signedValue } from './impostor.js';
import { idsOf, inSim, join, kad, network, utf8 } from './network.js';

const MINUTE = 60_000;

behaviour('a value is found from anywhere, and only its author replaces it', async (world) => {
  const [alice, mallory, reader] = await network(world, 5, { k: 4 });
  expect(await kad(reader).get('motto')).toBeUndefined();
  expect(await kad(alice).put('motto', utf8('first'))).toEqual({ copies: 4 });
  await kad(mallory).put('motto', utf8('mine now'));
  expect(await kad(reader).get('motto')).toEqual(utf8('first'));
  await Promise.all([kad(alice).put('motto', utf8('second')), kad(alice).put('motto', new Uint8Array(0))]);
  expect(await kad(reader).get('motto')).toEqual(new Uint8Array(0));
  expect(await kad(reader).get('motto', { author: mallory.id })).toEqual(utf8('mine now'));
  expect(await kad(reader).get('motto', { author: reader.id })).toBeUndefined();
  expect((await kad(reader).getAll('motto')).map(({ author }) => author)).toEqual([alice.id, mallory.id]);
});

behaviour('the providers of a topic can be listed and dialed until they withdraw', async (world) => {
  const [a, b, reader] = await network(world, 4, { k: 3 });
  await Promise.all([kad(a).announce('files'), kad(b).announce('files')]);
  const providers = await kad(reader).providers('files');
  expect(idsOf(providers).sort()).toEqual([a.id, b.id].sort());
  expect((await kad(reader).connect(providers[0])).id).toBe(providers[0].id);
  expect(await kad(reader).get('files')).toBeUndefined();
  await kad(a).withdraw('files');
  expect(await kad(reader).providers('files')).toEqual([kad(b).record]);
});

test('an announcement is renewed while its node runs, and dies out after it', () =>
  inSim(async (sim) => {
    const [provider, reader] = await network(sim, 3, { republishInterval: MINUTE });
    await kad(provider).announce('files');
    await sim.sleep(10 * MINUTE);
    expect(idsOf(await kad(reader).providers('files'))).toEqual([provider.id]);
    await sim.crash(provider);
    await sim.sleep(3 * MINUTE);
    expect(await kad(reader).providers('files')).toEqual([]);
  }));

test('a value expires, and an older one that would still be alive cannot be played back', () =>
  inSim(async (sim) => {
    const holder = await join(sim);
    const author = await impostor(sim);
    const peer = await author.connect(holder.addresses);
    const now = holder.get(Clock).wall();
    const older = signedValue(author, { seq: 1, expires: now + 60 * MINUTE, data: utf8('old') });
    await peer.request(Put, { value: older });
    await peer.request(Put, { value: signedValue(author, { seq: 2, expires: now + MINUTE, data: utf8('new') }) });
    expect(await kad(holder).get('key')).toEqual(utf8('new'));
    await sim.sleep(20 * MINUTE);
    expect(outcomeOf(await peer.request(Put, { value: older }))).toBe('OUTDATED');
    expect(await kad(holder).get('key')).toBeUndefined();
  }));

test('a value that was put alone is handed on as the network grows, and outlives all who first held it', () =>
  inSim(async (sim) => {
    const options = { k: 3, republishInterval: 2 * MINUTE };
    const author = await join(sim, undefined, options);
    expect(await kad(author).put('key', utf8('kept'))).toEqual({ copies: 0 });
    for (const _ of range(4)) await join(sim, author, options);
    await sim.sleep(10_000);
    for (const node of sim.nodes) {
      await sim.crash(node);
      await join(sim, sim.nodes.at(-1), options);
      await sim.sleep(4 * MINUTE);
    }
    expect(await kad(sim.nodes[0]).get('key')).toEqual(utf8('kept'));
  }));

test('holders republish a value between them about once an interval, not once each', () =>
  inSim(async (sim) => {
    const [author] = await network(sim, 8, { republishInterval: MINUTE });
    await kad(author).put('key', utf8('value'));
    const puts = () => (sim.stats.byType.get('kademlia/put')?.messages ?? 0) / 2;
    const before = puts();
    await sim.sleep(5 * MINUTE);
    const rounds = (puts() - before) / 7;
    expect(rounds).toBeGreaterThanOrEqual(3);
    expect(rounds).toBeLessThan(15);
  }));

test('held values survive a restart in their order, and a damaged one is dropped', () =>
  inSim(async (sim) => {
    class Exposed extends Kademlia {
      readonly store = inject(Store);
    }
    const holder = await sim.add({ plugins: [Exposed] });
    const authors = [await join(sim, holder), await join(sim, holder), await join(sim, holder)];
    for (const author of authors) await kad(author).put('key', utf8(`by ${author.id}`));
    for (const author of authors) await sim.stop(author);
    const { store } = holder.get(Exposed);
    for await (const [key, bytes] of store.entries()) {
      if (!key.endsWith(authors[1].id)) continue;
      const damaged = Buffer.from(bytes);
      damaged.write('BY', damaged.indexOf('by '));
      await store.put(key, damaged);
    }
    const found = await (await sim.restart(holder)).get(Exposed).getAll('key');
    expect(found.map(({ author }) => author)).toEqual([authors[0].id, authors[2].id]);
  }));

test("a holder's own limits and rules refuse a value, say why, and cost the sender nothing", () =>
  inSim(async (sim) => {
    const acceptValue = async ({ key }: { key: string }) => key !== 'forbidden';
    const holder = await join(sim, undefined, { peerQuota: 3000, maxSize: 1000, maxTtl: MINUTE, acceptValue });
    const author = kad(await join(sim, holder));
    const put = (key: string, size: number, ttl = MINUTE) => author.put(key, new Uint8Array(size), { ttl });
    await expect(put('large', 1001)).rejects.toThrow(/TOO_LARGE.*maxSize/);
    await expect(put('long', 1, 60 * MINUTE)).rejects.toThrow(/BAD_EXPIRY.*maxTtl/);
    await expect(put('forbidden', 1)).rejects.toMatchObject({ code: 'VALUE_REFUSED' });
    expect(await kad(holder).get('forbidden')).toBeUndefined();
    await expect(kad(holder).put('forbidden', utf8(''))).rejects.toThrow(/This node's acceptValue/);
    await put('one', 1000);
    await expect(put('two', 1000)).rejects.toThrow(/OVER_QUOTA.*peerQuota/);
    expect(await put('one', 999)).toEqual({ copies: 1 });
  }));

test('hundreds of calls at once are paced, so that no honest node looks like a flood', () =>
  inSim(
    async (sim) => {
      const [, node] = await network(sim, 2);
      const results = await Promise.all(range(600).map((n) => kad(node).put(`key ${n}`, utf8('value'))));
      expect(results.filter(({ copies }) => copies !== 1)).toEqual([]);
    },
    { latency: 0 },
  ));

test('mistakes in a call are coded errors that name the way out', () =>
  inSim(async (sim) => {
    const kademlia = kad(await join(sim));
    const plain = await sim.add();
    const mistakes: [() => unknown, string, RegExp][] = [
      [() => kademlia.put('key', new Uint8Array(16_385)), 'VALUE_TOO_LARGE', /16385 B.*16384 B.*maxSize/],
      [() => kademlia.put('key', 'text' as never), 'BAD_OPTION', /Uint8Array/],
      [() => kademlia.put('key', utf8(''), { ttl: 1e9 }), 'BAD_OPTION', /maxTtl/],
      [() => kademlia.put('key', utf8(''), { tll: 1 } as never), 'BAD_OPTION', /'ttl'/],
      [() => kademlia.get('k'.repeat(257)), 'BAD_OPTION', /256 bytes/],
      [() => kademlia.get('key', { author: 'alice' }), 'BAD_OPTION', /64 hex digits/],
      [() => kademlia.announce(''), 'BAD_OPTION', /topic/],
      [() => kademlia.closest('abc'), 'BAD_OPTION', /64 hex digits/],
      [() => kademlia.connect({} as never), 'BAD_OPTION', /64 hex digits/],
      [() => kademlia.connect(plain.id), 'DIAL_FAILED', /No address/],
      [() => kademlia.add(plain.addresses), 'UNSUPPORTED', /does not run Kademlia/],
      [() => kademlia.setAttribute('icon', new Uint8Array(600)), 'RECORD_TOO_LARGE', /'icon'.*512 B/],
      [() => sim.add({ plugins: [configure(Kademlia, { k: 0 })] }), 'BAD_OPTION', /'k'/],
    ];
    for (const [call, code, message] of mistakes) {
      await expect(async () => call()).rejects.toMatchObject({ code, message: expect.stringMatching(message) });
    }
    expect(kademlia.record.attributes.size).toBe(0);
  }));

test.each([false, true])('an announcement that was refused is renewed only with retry: %s', (retry) =>
  inSim(
    async (sim) => {
      const holder = await join(sim, undefined, { maxTtl: MINUTE });
      const author = await join(sim, holder, { republishInterval: 5 * MINUTE });
      await expect(kad(author).announce('files', retry ? { retry } : {})).rejects.toMatchObject({
        code: 'VALUE_REFUSED',
      });
      await sim.sleep(MINUTE);
      let renewals = 0;
      holder.events.on('message', ({ name, direction }) => name === Put.name && direction === 'in' && renewals++);
      await sim.sleep(20 * MINUTE);
      expect(renewals > 0).toBe(retry);
      expect(idsOf(await kad(author).providers('files'))).toEqual(retry ? [author.id] : []);
    },
    { offences: retry },
  ),
);
