import { createNode, type Handshake, Identity, inject, Pipe, Seams } from 'peerbus';
import { onTestFinished, vi } from 'vitest';
import { checkProof, makeProof } from '../../src/identity/proof.js';
import { node as cryptography } from '../platform/back-ends.js';

/** A pipe whose far side is the test, or else another `Wire`. */
export class Wire extends Pipe {
  readonly remote = 'memory://wire';
  /** The chunks of each write. */
  readonly writes: (readonly Uint8Array[])[] = [];
  far: Wire | undefined;
  tap = (chunk: Uint8Array): Uint8Array => chunk;
  hasRoom = true;
  throttled = false;
  ended = false;

  write(chunks: readonly Uint8Array[]) {
    this.writes.push(chunks);
    const bytes = this.tap(Buffer.concat(chunks));
    setImmediate(() => this.far?.received(bytes));
    return this.hasRoom;
  }

  end() {
    this.ended = true;
    setImmediate(() => {
      this.far?.closed();
      this.closed();
    });
  }

  destroy(error?: Error) {
    this.closed(error);
    setImmediate(() => this.far?.closed());
  }

  throttle(paused: boolean) {
    this.throttled = paused;
  }

  feed(...chunks: Uint8Array[]) {
    for (const chunk of chunks) this.received(chunk);
  }

  makeRoom() {
    this.hasRoom = true;
    this.drained();
  }

  hangUp() {
    this.closed();
  }

  /** All that was written. */
  get sent() {
    return Buffer.concat(this.writes.flat());
  }
}

/** The two ends of one connection. */
export function wires(): [Wire, Wire] {
  const [a, b] = [new Wire(), new Wire()];
  a.far = b;
  b.far = a;
  return [a, b];
}

/** Attaches a reader that keeps what it is told. */
export function readerOf(pipe: Pipe) {
  const chunks: Uint8Array[] = [];
  const drain = vi.fn();
  const closed = new Promise<Error | undefined>((close) => {
    pipe.attach({ data: (chunk) => chunks.push(chunk), drain, close });
  });
  return { closed, drain, bytes: () => Buffer.concat(chunks) };
}

export const PROLOGUE = Buffer.from('prologue');

/** A node's handshake, taken from its plugin, to be run over any pipe with the context that the core would give. */
export async function endpoint(plugin: new () => object) {
  let handshake: Handshake;
  let identity: Identity;
  class Capture {
    constructor() {
      identity = inject(Identity);
      const spy = vi.spyOn(inject(Seams), 'addHandshake');
      new plugin();
      [handshake] = spy.mock.calls[0];
    }
  }
  const node = await createNode({ plugins: [Capture], logger: false });
  onTestFinished(() => node.close());

  const prove = vi.fn((binding) => makeProof(cryptography, identity, handshake.id, binding));
  const check = vi.fn((binding, proof) => checkProof(cryptography, identity, handshake.id, binding, proof));
  const secure = (pipe: Pipe, role: 'dialer' | 'listener', overrides = {}) =>
    handshake.secure(pipe, { role, prologue: PROLOGUE, prove, check, ...overrides }).catch((error) => {
      pipe.destroy();
      throw error;
    });
  return { id: node.id, prove, check, secure };
}

/** A finished handshake between two new nodes. */
export async function secured(plugin: new () => object) {
  const [dialer, listener] = [await endpoint(plugin), await endpoint(plugin)];
  const ends = wires();
  const channels = await Promise.all([dialer.secure(ends[0], 'dialer'), listener.secure(ends[1], 'listener')]);
  return { dialer, listener, ends, channels };
}
