import { PassThrough } from 'node:stream';
import { configure, json, message, plugin, protobuf, ReplyError, request, stream } from 'peerbus';
import { Dialogues, dialogue, onDialogue } from 'peerbus/dialogue';
import { expect, test, vi } from 'vitest';
import { peerbus } from '#proto/dialogue';
import { node, TSX } from '../support/programs.js';
import { simulator } from '../support/simulator.js';
import { behaviour, errorsOf, latch, pair, range } from '../support/world.js';
import { begin, codeOf, delivered, drain, ordered, Purchase, SPEC, withStep } from './purchase.js';

const plugins = [Dialogues];
const { inSim, simulated } = simulator({ latency: 10 });
const twice = (code) => [code, code];

@plugin()
class Seller {
  @onDialogue(Purchase)
  async sell(sale) {
    const { value } = await sale.receive('request');
    await sale.send('response', value.length, [Buffer.alloc(300_000, value), new Uint8Array(0), Buffer.from('!')]);
    if ((await sale.receive()).step === 'decline') return;
    await sale.sign('receipt');
    await sale.send('secret', Buffer.from(value));
  }
}

behaviour('several dialogues run at once on one link, each down its own branch', async (world) => {
  const { a, b, toB } = await pair(world, { plugins }, { plugins: [Seller] });
  const errors = errorsOf(b);
  const buy = async (n) => {
    const buyer = await a.get(Dialogues).open(toB, Purchase);
    await buyer.send('request', `item ${n}`);
    const { step, value, body } = await buyer.receive();
    expect([step, value, buyer.state]).toEqual(['response', 6, 'ordered']);
    expect((await drain(body)).equals(Buffer.concat([Buffer.alloc(300_000, `item ${n}`), Buffer.from('!')]))).toBe(
      true,
    );
    if (n % 2 === 1) return buyer.send('decline', 'too dear').then(() => buyer.done);
    await buyer.sign('receipt');
    const secret = await buyer.receive('secret');
    await buyer.done;
    return Buffer.from(secret.value).toString();
  };
  expect(await Promise.all(range(4).map(buy))).toEqual(['item 0', undefined, 'item 2', undefined]);
  expect(errors).toEqual([]);
});

behaviour('a node may close as soon as it has the last step', async (world) => {
  const { a, buyer, seller, outcomes } = await ordered(world);
  await seller.send('soldOut', 'none left');
  await buyer.receive();
  await a.close();
  expect(await outcomes()).toEqual(twice('ok'));
});

test.each([
  [/state 'nowhere'/, withStep('secret', { to: 'nowhere' })],
  [/state 'nowhere'/, { ...SPEC, start: 'nowhere' }],
  [/from the start to 'spare'/, { ...SPEC, states: { ...SPEC.states, spare: {} } }],
  [/from 'signed' to an end/, withStep('secret', { to: 'signed' })],
  [/both roles have a step in 'ordered'/, withStep('decline', { from: ['delivered', 'ordered'] })],
  [/no step leaves its start/, { ...SPEC, start: 'over' }],
  [/either 'type' or 'receipt'/, withStep('secret', { receipt: true })],
  [/has no body/, withStep('receipt', { body: true })],
  [/must be one of 'buyer', 'seller'/, withStep('secret', { by: 'thief' })],
  [/made by message/, withStep('secret', { type: request('r') })],
  [/two different names/, { ...SPEC, roles: ['buyer', 'buyer'] }],
  [/needs 'roles'/, {}],
])('a faulty definition is refused when it is made: %s', (problem, spec) => {
  expect(() => dialogue('faulty', spec)).toThrow(problem);
});

simulated('both ends must hold the same definition, in whatever order it is written', async (sim) => {
  const { a, toB } = await pair(sim, { plugins }, { plugins: [Seller] });
  const open = (spec, name = 'purchase') => codeOf(a.get(Dialogues).open(toB, dialogue(name, spec)));
  expect(await open({ ...SPEC, steps: Object.fromEntries(Object.entries(SPEC.steps).reverse()) })).toBe('ok');
  expect(await open(withStep('secret', { type: message('key', json()) }))).toBe('DIALOGUE_MISMATCH');
  expect(await open(withStep('soldOut', { to: 'signed' }))).toBe('DIALOGUE_MISMATCH');
  expect(await open({ ...SPEC, states: { ...SPEC.states, open: {} } })).toBe('DIALOGUE_MISMATCH');
  expect(await open(SPEC, 'other')).toBe('NO_HANDLER');
  const plain = await a.connect((await sim.add()).addresses);
  expect(await codeOf(a.get(Dialogues).open(plain, Purchase))).toBe('NO_HANDLER');
});

test.each([
  ['OUT_OF_TURN', 'a step in the wrong state', ({ seller }) => seller.send('secret', new Uint8Array(1))],
  ['OUT_OF_TURN', "a step in the other's turn", ({ buyer }) => buyer.send('request', 'more')],
  ['OUT_OF_TURN', "a wait in one's own turn", ({ seller }) => seller.receive()],
  ['TIMEOUT', 'silence', ({ buyer }) => buyer.receive()],
  ['DIALOGUE_ABORTED', 'an abort', ({ buyer, seller }) => seller.abort('closed') ?? buyer.receive()],
  [
    'DIALOGUE_ABORTED',
    'another step than was expected',
    ({ buyer, seller }) => seller.send('soldOut', '').then(() => buyer.receive('response')),
  ],
  ['PEER_CLOSED', 'the end of the link', ({ buyer, toA }) => toA.abort() ?? buyer.receive()],
])('%s ends it at both ends after %s', (code, _, act) =>
  inSim(async (sim) => {
    const ends = await ordered(sim);
    expect(await codeOf(act(ends))).toBe(code);
    expect(await ends.outcomes()).toEqual(twice(code));
    expect([ends.buyer.signal.aborted, await codeOf(ends.buyer.receive())]).toEqual([true, code]);
  }),
);

simulated('a mistake that sends nothing leaves the dialogue as it was', async (sim) => {
  const { buyer, seller } = await begin(sim);
  const mistakes = [buyer.send('reqest', ''), buyer.send('request', '', []), buyer.sign('request')];
  expect(await Promise.all(mistakes.map(codeOf))).toEqual(Array(3).fill('BAD_OPTION'));
  expect(await codeOf(buyer.send('request', 'x'.repeat(101)))).toBe('MESSAGE_TOO_LARGE');
  await buyer.send('request', 'maps');
  expect((await seller.receive()).value).toBe('maps');
});

simulated('a slow reader slows the source, and the timeout measures progress', async (sim) => {
  const { buyer, seller } = await ordered(sim);
  let [made, read, lead] = [0, 0, 0];
  function* source() {
    for (; made < 4_000_000; made += 50_000) yield new Uint8Array(50_000);
  }
  const sent = seller.send('response', 1, source());
  for await (const { length } of (await buyer.receive()).body) {
    read += length;
    lead = Math.max(lead, made - read);
    await sim.sleep(9000);
  }
  await sent;
  expect([read, buyer.state, seller.state]).toEqual([4_000_000, 'delivered', 'delivered']);
  // A window, the sender's queue, and one burst on top of that.
  expect(lead).toBeLessThan(3 * 256 * 1024 + 100_000);
});

test.each([
  ['TIMEOUT', 'its reader stops', () => {}],
  ['DIALOGUE_ABORTED', 'its reader cancels', (body) => body.cancel()],
  ['OUT_OF_TURN', 'its reader goes on too soon', (_, buyer) => codeOf(buyer.sign('receipt'))],
  ['MESSAGE_TOO_LARGE', 'it passes its limit', (body) => codeOf(drain(body))],
])('a body ends in %s when %s, and its source is cancelled', (code, _, act) =>
  inSim(async (sim) => {
    const { buyer, seller, outcomes } = await ordered(sim, dialogue('p', withStep('response', { maxBodySize: 2e6 })));
    const cancelled = latch();
    const source = new ReadableStream({ pull: (to) => to.enqueue(new Uint8Array(100_000)), cancel: cancelled.open });
    const sent = codeOf(seller.send('response', 1, source));
    await act((await buyer.receive()).body, buyer);
    expect([await sent, ...(await outcomes())]).toEqual(Array(3).fill(code));
    await cancelled.opened;
  }),
);

test.each([
  ['before it is sent', true],
  ['while it has nothing to give', false],
])('a source is let go if the dialogue fails %s', (_, early) =>
  inSim(async (sim) => {
    const cancel = vi.fn();
    const nodeStream = new PassThrough();
    for (const source of [nodeStream, new ReadableStream({ cancel })]) {
      const { buyer, seller } = await ordered(sim);
      buyer.abort();
      if (early) await codeOf(seller.done);
      expect(await codeOf(seller.send('response', 1, source))).toBe('DIALOGUE_ABORTED');
    }
    expect([nodeStream.destroyed, cancel.mock.calls.length]).toEqual([true, 1]);
  }),
);

simulated('a Node stream that fails while its step waits for room ends only the dialogue', async (sim) => {
  const { seller } = await ordered(sim);
  const source = new PassThrough();
  const sent = seller.send('response', 'x'.repeat(900_000), source).catch((error) => error);
  // Node throws an error that has no listener out of the event loop.
  expect(source.listenerCount('error')).toBeGreaterThan(0);
  source.destroy(new Error('no such file'));
  expect((await sent).cause.message).toBe('no such file');
});

simulated('a source that fails is no short body, and its error stays private', async (sim) => {
  const { buyer, seller } = await ordered(sim);
  async function* source() {
    yield new Uint8Array(10);
    await sim.sleep(100);
    throw new Error('/private/path');
  }
  const sent = seller.send('response', 1, source()).catch((error) => error);
  const error = await drain((await buyer.receive()).body).catch((thrown) => thrown);
  expect([error.code, (await sent).cause.message]).toEqual(['DIALOGUE_ABORTED', '/private/path']);
  expect(error.message).not.toContain('private');
});

test.each([
  [/returned in the state 'open'/, () => {}, []],
  [/not today/, () => Promise.reject(new ReplyError('not today')), []],
  [/Its log says why/, () => Promise.reject(new Error('private')), ['HANDLER_FAILED']],
])('a handler that stops early aborts it: %s', (message, handler, reported) =>
  inSim(async (sim) => {
    const { a, b, toB } = await pair(sim, { plugins }, { plugins });
    const errors = errorsOf(b);
    b.get(Dialogues).on(Purchase, handler);
    const done = a
      .get(Dialogues)
      .open(toB, Purchase)
      .then((buyer) => buyer.done);
    await expect(done).rejects.toMatchObject({ code: 'DIALOGUE_ABORTED', message: expect.stringMatching(message) });
    await sim.sleep(100);
    expect(errors.map(({ code }) => code)).toEqual(reported);
  }),
);

test.each(['toB', 'toA'])('a type with relay: false is refused where the link %s is relayed', (end) =>
  inSim(async (sim) => {
    const Direct = dialogue('direct', withStep('secret', { type: message('key', json(), { relay: false }) }));
    const ends = await pair(sim, { plugins }, { plugins });
    for (const type of [Purchase, Direct]) ends.b.get(Dialogues).on(type, ({ done }) => done);
    const open = (type) => codeOf(ends.a.get(Dialogues).open(ends.toB, type));
    expect(await open(Direct)).toBe('ok');
    // Only one end is told, so that the check at the other cannot stand in for its own.
    Object.defineProperty(ends[end], 'features', { value: { ...ends[end].features, relayed: true } });
    expect([await open(Direct), await open(Purchase)]).toEqual(['UNSUPPORTED', 'ok']);
  }),
);

simulated('a peer can open only so many, and gets each place back', async (sim) => {
  const shop = await sim.add({ plugins: [Seller, configure(Dialogues, { maxPerPeer: 2, maxTotal: 3 })] });
  const [a, b] = await sim.addMany(2, { plugins });
  const controller = new AbortController();
  const open = async (from, options) =>
    codeOf(from.get(Dialogues).open(await from.connect(shop.addresses), Purchase, options));
  const outcomes = [
    await open(a, { signal: controller.signal }),
    await open(a),
    await open(a),
    await open(b),
    await open(b),
  ];
  expect(outcomes).toEqual(['ok', 'ok', 'TOO_MANY_DIALOGUES', 'ok', 'TOO_MANY_DIALOGUES']);
  controller.abort();
  await sim.sleep(100);
  expect(await open(a)).toBe('ok');
});

simulated('in a partition each end times out by itself, and a close settles the rest', async (sim) => {
  const { a, b, outcomes } = await ordered(sim);
  sim.partition(a, b);
  expect(await outcomes()).toEqual(twice('TIMEOUT'));
  const other = await delivered(sim);
  await other.buyer.send('decline', 'unread');
  await other.b.close();
  expect(await other.outcomes()).toEqual(['PEER_CLOSED', 'NODE_CLOSED']);
});

const { Opening, Answer, Step, End } = peerbus.dialogue;
const frame = (kind, payload, length = payload.length) => {
  const header = Buffer.of(kind, 0, 0, 0, 0);
  header.writeUInt32BE(length, 1);
  return Buffer.concat([header, payload]);
};
const step = (name) => frame(2, Step.encode({ name, previous: new Uint8Array(32) }).finish());

test.each([
  ['OUT_OF_TURN', "a step in the buyer's turn", step('soldOut'), false],
  ['OUT_OF_TURN', 'a step that the state lacks', step('secret'), true],
  ['OUT_OF_TURN', 'a step that follows another transcript', step('soldOut'), true],
  ['MESSAGE_TOO_LARGE', 'a step of 1 GiB', frame(2, Buffer.of(), 2 ** 30), true],
  ['PROTOCOL_ERROR', 'a malformed step', frame(2, Buffer.of(10, 200)), true],
  ['PROTOCOL_ERROR', 'a chunk of no body', frame(3, Buffer.of(1)), true],
  ['PROTOCOL_ERROR', 'a signature of no receipt', frame(7, Buffer.alloc(64)), true],
])('a peer that ignores the rules gets %s for %s', (code, _, bytes, afterRequest) =>
  inSim(async (sim) => {
    const { a, b, toB } = await pair(sim, { plugins });
    const told = new Promise((resolve) =>
      b.on(request('dialogue/end', protobuf(End), SPEC.steps.secret.type.codec), resolve),
    );
    b.on(stream('dialogue/open', protobuf(Opening)), async ({ writable }) => {
      const writer = writable.getWriter();
      await writer.write(frame(1, Answer.encode({ nonce: new Uint8Array(32) }).finish()));
      await sim.sleep(100);
      await writer.write(bytes);
    });
    const buyer = await a.get(Dialogues).open(toB, Purchase);
    if (afterRequest) await buyer.send('request', 'maps');
    expect([await codeOf(buyer.done), (await told).code]).toEqual(twice(code));
  }),
);

test('the example runs', async () => {
  const { code, stdout, stderr } = await node([...TSX, 'examples/purchase.ts']);
  expect([code, stderr]).toEqual([0, '']);
  expect(stdout).toMatch(/^bought: oslo,1,7 and 364 more\nsigned for: \d{4} bytes at a price of 25\nby both: true\n$/);
}, 60_000);
