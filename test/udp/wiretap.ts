import { bytes, configure, Datagrams, type Endpoint, inject, type LocalNode, message } from 'peerbus';
import type { SimNodeOptions, Simulation } from 'peerbus/sim';
import { Udp, type UdpOptions } from 'peerbus/udp';
import { expect } from 'vitest';

export const Frame = message('frame', bytes(), { datagram: true });

/** Sees every datagram that its node sends, and may hold it back or send it elsewhere. List it before `Udp`. */
class Wiretap {
  readonly sent: { bytes: Uint8Array; to: Endpoint }[] = [];
  passes = (_: Uint8Array) => true;
  /** The node's own way to bind, which is not tapped. */
  readonly bind: Datagrams['bind'];
  /** Where the node's IPv4 socket sends from, and how it receives. */
  socket!: Awaited<ReturnType<Datagrams['bind']>>;
  receive!: (bytes: Uint8Array, from: Endpoint) => void;

  constructor() {
    const datagrams = inject(Datagrams);
    this.bind = datagrams.bind.bind(datagrams);
    datagrams.bind = async (local, receive) => {
      const socket = await this.bind(local, receive);
      if (local.host === '0.0.0.0') Object.assign(this, { socket, receive });
      const send = (packet: Uint8Array, to: Endpoint) => {
        this.sent.push({ bytes: packet, to });
        if (this.passes(packet)) this.socket.send(packet, to);
      };
      return { ...socket, send };
    };
  }
}

function watch(node: LocalNode) {
  const frames: Buffer[] = [];
  const stop = node.on(Frame, (frame) => void frames.push(Buffer.from(frame)));
  return { node, frames, stop, udp: node.get(Udp), tap: node.get(Wiretap) };
}

export async function add(sim: Simulation, options: UdpOptions = {}, more: SimNodeOptions = {}) {
  return watch(await sim.add({ ...more, plugins: [Wiretap, configure(Udp, options), ...(more.plugins ?? [])] }));
}

/** Two nodes whose lane has had the time to open. The options are those of `a`, which dials. */
export async function pair(sim: Simulation, options: UdpOptions = {}, more: SimNodeOptions = {}) {
  const [a, b] = [await add(sim, options, more), await add(sim)];
  const peer = await a.node.connect(b.node.addresses);
  await sim.sleep(5000);
  return { a, b, peer };
}

/** Expects these values and no others, in any order. */
export const expectSame = (frames: Buffer[], values: Uint8Array[]) =>
  expect(frames.map((frame) => frame.toString('latin1')).sort()).toEqual(
    values.map((value) => Buffer.from(value).toString('latin1')).sort(),
  );
