import { binary, bytes, json, message, msgpack, ReplyError, request, Seams, stream, text } from 'peerbus';
import { Kcp } from 'peerbus/kcp';
import { Udp } from 'peerbus/udp';
import { Utp } from 'peerbus/utp';
import { expect } from 'vitest';
import { DATAGRAMS, FRAME_BODIES, NOISE_PAYLOADS, STREAM, UDP_PLAINTEXT, VALUES } from './layers.js';
import { type Scene, survives } from './tampering.js';

const Echo = request('echo', text(), text(), { compress: true });
const Refuse = request(1000, msgpack(), msgpack(), { priority: 'high' });
const Slow = request('slow', json(), json());
const Point = message('point', binary({ name: 'string', path: ['i16'] }), { priority: 'low' });
const Flow = stream('flow', text());
const Frame = message('frame', bytes(), { datagram: true, compress: true });
const LINE = 'all work and no play '.repeat(20);

/** Uses every lane and every control frame, a stream and a takeover. */
async function everything({ sim, add, attempt }: Scene) {
  const [a, b] = [await add(), await add()];
  b.on(Echo, (line) => line);
  b.on(Slow, () => sim.sleep(200).then(() => 1));
  b.on(Point, () => {});
  b.on(Flow, ({ readable, writable }) => readable.pipeTo(writable).catch(() => {}));
  b.on(Refuse, (data) => {
    throw new ReplyError('no', data);
  });
  const peer = await attempt(a.connect(b.addresses));
  if (!peer) return;
  const unless = (expected: string) => (error) => (error.code === expected ? undefined : Promise.reject(error));
  await attempt(peer.request(Echo, LINE));
  await attempt(peer.send(Point, { name: 'p', path: [1, -2] }));
  await attempt(peer.send(message('point', text()), 'in another codec'));
  await attempt(peer.request(Refuse, { why: [new Map([[1, 2n]]), new Date(0)] }).catch(unless('REMOTE_ERROR')));
  await attempt(peer.request(Slow, [{}], { timeout: 50 }).catch(unless('TIMEOUT')));
  const flow = await attempt(peer.open(Flow, 'name'));
  const writer = flow?.writable.getWriter();
  const written = attempt(writer?.write(Buffer.from(LINE)).then(() => writer.close()));
  const read = attempt(flow?.readable.pipeTo(new WritableStream()));
  b.get(Seams).advertise([...b.addresses, 'tcp://192.0.2.1:1']);
  await attempt(a.get(Seams).move(peer, b.addresses[0]));
  await attempt(peer.ping());
  await peer.disconnect();
  await Promise.all([written, read]);
}

/** Under Noise, damage may end the link, but it never changes a value. */
function secured(scheme: string, plugins = []) {
  return async ({ add, attempt }: Scene) => {
    const [a, b] = [
      await add({ plugins }),
      await add({ plugins, listen: ['sim://0.0.0.0:1', `${scheme}://0.0.0.0:2`] }),
    ];
    b.on(Echo, (line) => line);
    const peer = await attempt(a.connect(b.addresses[1]));
    expect((await attempt(peer?.request(Echo, LINE))) ?? LINE).toBe(LINE);
    await peer?.disconnect();
  };
}

async function datagrams({ sim, add, attempt }: Scene) {
  const [a, b] = [await add({ plugins: [Udp] }), await add({ plugins: [Udp] })];
  b.on(Frame, () => {});
  const peer = await a.connect(b.addresses);
  await sim.sleep(3000);
  for (const value of [Uint8Array.of(1), Buffer.from(LINE), sim.random.bytes(6000)]) {
    await attempt(peer.send(Frame, value));
    await sim.sleep(500);
  }
}

survives('the preamble, Noise and its records', { layer: STREAM, usual: 25, secure: true }, secured('sim'));
survives('the proofs inside Noise', { layer: NOISE_PAYLOADS, usual: 15, secure: true }, secured('sim'));
// The simulator's own handshake encrypts nothing, so here the damage gets through.
survives('Hello, yamux, labels and lanes', { layer: STREAM, usual: 60 }, everything);
survives('control frames, declarations and failures', { layer: FRAME_BODIES, usual: 40 }, everything);
survives('values and replies', { layer: VALUES, usual: 15 }, everything);
survives('uTP', { layer: DATAGRAMS, usual: 15, secure: true }, secured('utp', [Utp]));
survives('KCP', { layer: DATAGRAMS, usual: 15, secure: true }, secured('kcp', [Kcp]));
survives('the packets of the UDP lane', { layer: DATAGRAMS, usual: 10 }, datagrams);
survives('what those packets hold', { layer: UDP_PLAINTEXT, usual: 20 }, datagrams);
