import { json, message, request, Seams, text } from 'peerbus';
import { expect } from 'vitest';
import { behaviour, errorsOf, pair } from '../support/world.js';

behaviour('dials, handshakes and pings are told with their outcomes', async (world) => {
  const [a, b, stranger] = [await world.add(), await world.add(), await world.add({ network: 'other' })];
  const seen: string[] = [];
  for (const node of [a, b]) {
    for (const name of ['dial', 'handshake'] as const) {
      node.events.on(name, ({ direction, error }) => seen.push(`${name} ${direction} ${error?.code ?? 'ok'}`));
    }
  }
  const peer = await a.connect(b.addresses);
  expect(seen.splice(0).sort()).toEqual(['dial outbound ok', 'handshake inbound ok', 'handshake outbound ok']);
  await expect(a.connect(stranger.addresses)).rejects.toThrow();
  expect(seen).toEqual(['handshake outbound WRONG_NETWORK', 'dial outbound WRONG_NETWORK']);

  const samples: number[] = [];
  a.events.on('ping', (_, rtt) => samples.push(rtt));
  expect(samples).toContain(await peer.ping());
});

behaviour('pings that await their answers fail when the link ends', async (world) => {
  const { toB } = await pair(world);
  const pings = Promise.allSettled([toB.ping(), toB.ping()]);
  toB.abort();
  expect((await pings).map(({ reason }) => reason?.code)).toEqual(['PEER_CLOSED', 'PEER_CLOSED']);
});

behaviour('each message that comes to nothing is told once, with its reason', async (world) => {
  class Censor {
    validate = ({ name }) => name !== 'censored';
  }
  const { b, toB } = await pair(world, {}, { plugins: [Censor] });
  const drops: string[] = [];
  errorsOf(b);
  b.events.on('drop', ({ name, code }) => drops.push(`${name} ${code}`));
  b.on(message('small', text(), { maxSize: 1 }), () => {});
  b.on(message('typed', json()), () => {});
  b.on(message('broken', text()), () => JSON.parse('{'));
  b.on(message('fine', text()), () => {});
  for (const name of ['small', 'fine', 'typed', 'broken', 'censored', 'unknown']) {
    await toB.send(message(name, text()), 'value');
  }
  await toB.disconnect();
  expect(drops).toEqual([
    'small MESSAGE_TOO_LARGE',
    'typed CODEC_MISMATCH',
    'broken HANDLER_FAILED',
    'censored REFUSED',
    'unknown NO_HANDLER',
  ]);
});

behaviour('a wrapper goes around handlers added before it and after it, which can still be removed', async (world) => {
  const [Early, Late] = [request<number, number>('early'), request<number, number>('late')];
  const { b, toB } = await pair(world);
  const remove = b.on(Early, (n) => n + 1);
  b.get(Seams).wrapHandlers((handler, type) => (value, ctx) => `${type.name} ${handler(value, ctx)}`);
  b.on(Late, (n) => n + 2);
  expect([await toB.request(Early, 1), await toB.request(Late, 1)]).toEqual(['early 2', 'late 3']);
  remove();
  await expect(toB.request(Early, 1)).rejects.toMatchObject({ code: 'NO_HANDLER' });
});
