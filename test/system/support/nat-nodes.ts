import type { NatStatus } from 'peerbus/nat';
import { expect } from 'vitest';
import type { Host } from './nat-lab.js';
import { Program } from './processes.js';

/** How a link came about. */
export interface Reached {
  /** Milliseconds from the call of `connect` until a request was answered and the path was as good as was asked. */
  readonly settled: number;
  /** The far end, such as `tcp://IP:PORT` or `relay://ID`. */
  readonly path: string;
}

/** A node with `Nat`, in a process on a machine of the lab. See `nat-node.mjs` for the options. */
export async function natNodeOn(host: Host, options: object = {}) {
  const program = await Program.start('nat-node', host.namespace);
  const status = () => program.call<NatStatus>('status');
  return {
    ...(await program.call<{ id: string; address: string }>('start', options)),
    host,
    program,
    status,
    check: () => program.call<NatStatus>('check'),
    addresses: () => program.call<string[]>('addresses'),
    finds: (wanted: object) => expect.poll(status, { timeout: 30_000 }).toMatchObject(wanted),
    reach: (id: string, patience: number) => program.call<Reached>('reach', { id, patience }),
  };
}

export type NatNode = Awaited<ReturnType<typeof natNodeOn>>;
