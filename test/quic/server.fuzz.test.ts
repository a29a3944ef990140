import fc from 'fast-check';
import { type DatagramReceiver, systemServices } from 'peerbus';
import { expect, test } from 'vitest';
import { loadLibrary } from '../../plugins/quic/library.js';
import { Server } from '../../plugins/quic/server.js';
import { runs } from '../support/fuzz.js';

const LOCAL = { host: '127.0.0.1', port: 4001 };
const DIALER = { host: '127.0.0.1', port: 5000 };

/** A listener on a socket that goes nowhere, and a dialer's first datagram before and after its Retry. */
async function rig() {
  const { clock, random, cryptography } = systemServices();
  const library = await loadLibrary(cryptography, random);
  const state = { now: 0, accepted: 0, answers: [] as Uint8Array[], receive: (() => {}) as DatagramReceiver };
  const socket = { local: LOCAL, send: (bytes) => state.answers.push(bytes), close: async () => {} };
  const datagrams = { bind: async (_, receive) => Object.assign(state, { receive }) && socket };
  const context = { ...library, random, cryptography, datagrams, keep: () => {} };
  await Server.bind(
    { ...context, clock: Object.create(clock, { now: { value: () => state.now } }) } as never,
    LOCAL,
    (pipe) => {
      state.accepted++;
      pipe.destroy();
    },
  );

  const dialer = library.quiche.Connection.connect(null, random.bytes(20), DIALER, LOCAL, library.config);
  const next = () => {
    const space = Buffer.alloc(1232);
    return space.subarray(0, dialer.send(space)?.[0]);
  };
  const first = next();
  state.receive(first, DIALER);
  dialer.recv(state.answers.pop() as Uint8Array, { from: LOCAL, to: DIALER });
  return { state, first, second: next() };
}

test('no datagram without a token makes a connection, or gets an answer larger than itself', async () => {
  const { state, first } = await rig();
  const edits = fc.array(fc.tuple(fc.nat(60), fc.nat(255)), { maxLength: 6 });
  const edited = fc.tuple(edits, fc.oneof(fc.nat(1232), fc.constant(1232))).map(([changes, length]) => {
    const packet = Buffer.from(first);
    for (const [at, byte] of changes) packet[at] = byte;
    return packet.subarray(0, length);
  });
  const filled = fc.uint8Array().map((head) => Buffer.concat([head, Buffer.alloc(1200, head[0])]));
  let answered = 0;
  const property = fc.property(fc.oneof(edited, filled, fc.uint8Array()), (packet) => {
    state.receive(packet, DIALER);
    const answers = state.answers.splice(0);
    answered += answers.length;
    expect(Buffer.concat(answers).length).toBeLessThanOrEqual(packet.length);
  });
  fc.assert(property, runs(1000));
  expect([state.accepted, answered > 0]).toEqual([0, true]);
});

test('a token holds only for the address that got it, and only for 10 s', async () => {
  const { state, second } = await rig();
  state.receive(Buffer.from(second), { ...DIALER, port: 5001 });
  state.receive(Buffer.from(second), { ...DIALER, host: '127.0.0.2' });
  state.now = 10_001;
  state.receive(Buffer.from(second), DIALER);
  expect([state.accepted, state.answers]).toEqual([0, []]);
  state.now = 10_000;
  state.receive(Buffer.from(second), DIALER);
  expect(state.accepted).toBe(1);
});
