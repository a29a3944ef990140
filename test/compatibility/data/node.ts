/** The node whose data directory is recorded, with every bundled plugin that stores anything. */

import { Container } from 'inversify';
import { Clock, configure, createNode, inject, message, plugin, Seams, Store, systemServices, text } from 'peerbus';
import { Admin } from 'peerbus/admin';
import { Discovery } from 'peerbus/discovery';
import { Discv4 } from 'peerbus/discv4';
import { createBlock, createHeader, Eth } from 'peerbus/eth';
import { EthIdentity } from 'peerbus/eth-identity';
import { Memory } from 'peerbus/memory';
import { Reliable } from 'peerbus/reliable';
import { Snap, stateRoot } from 'peerbus/snap';
import { Trust } from 'peerbus/trust';
import { NETWORK } from '../test-keys.js';

export const PASSPHRASE = 'a test passphrase, déjà public';
export const Order = message('order', text());
/** Two whole chunks and a short one, which is all that the unfinished fetch has. */
export const BLOB = Buffer.concat([Buffer.alloc(2 * 65_536, 'blob'), Buffer.from('the end')]);

export const ACCOUNT = {
  address: new Uint8Array(20).fill(1),
  balance: 5n,
  code: Uint8Array.of(0x60, 0x00),
  storage: new Map([[0n, 42n]]),
};
const genesis = createHeader({ stateRoot: stateRoot([ACCOUNT]) });
export const eth = configure(Eth, { network: { id: 1337, genesis } });

/** Blocks 1 to 8. */
export function makeBlocks() {
  const log = { address: ACCOUNT.address, topics: [new Uint8Array(32).fill(2)], data: Uint8Array.of(3) };
  const receipts = [{ type: 2, status: true, cumulativeGasUsed: 21_000n, logs: [log] }];
  const blocks = [];
  while (blocks.length < 8) {
    const transactions = [Uint8Array.of(2, 0xc1, blocks.length + 1)];
    blocks.push(createBlock(blocks.at(-1)?.header ?? genesis, { transactions, receipts }));
  }
  return blocks;
}

/** An application's own plugin. */
@plugin({ name: 'my/notes' })
export class Notes {
  readonly store = inject(Store);
}

/** The real clock, set to `time`. */
class ClockAt extends Clock {
  private readonly real = systemServices().clock;
  private readonly start = this.real.now();

  constructor(private readonly time: number) {
    super();
  }

  wall = () => Math.floor(this.time + this.real.now() - this.start);
  now = () => this.real.now();
  after = (delay, callback) => this.real.after(delay, callback);
  defer = (callback) => this.real.defer(callback);
  nextTurn = (callback) => this.real.nextTurn(callback);
  track = (work) => work;
}

/** Starts nodes whose clocks show `time`. They dial only in this process, and the enodes that are in `allowed`. */
export function worldAt(time: number) {
  const container = new Container();
  container.bind(Clock).toConstantValue(new ClockAt(time));
  const allowed = new Set<number>();
  class Fence {
    constructor() {
      inject(Seams).addDoorkeeper({ mayDial: ({ scheme, port }) => scheme === 'memory' || allowed.has(port) });
    }
  }
  const start = ({ plugins = [], ...options }) =>
    createNode({ network: NETWORK, container, logger: false, ...options, plugins: [Memory, Fence, ...plugins] });
  return { start, allowed };
}

export function storingPlugins(ethIdentity: object, seeds: string[] = []) {
  return [
    Admin,
    configure(Discovery, { seeds }),
    configure(Discv4, { listen: '127.0.0.1:0' }),
    eth,
    configure(EthIdentity, { ...ethIdentity, publish: false }),
    Notes,
    Reliable,
    Snap,
    Trust,
  ];
}

/** Runs a download of the numbers below `count`, and resolves to those that it had to fetch. */
export async function downloadNumbers(downloader, count: number) {
  const fetched = [];
  await downloader.start({
    resume: 'numbers',
    items: Array.from({ length: count }, (_, index) => index),
    itemSize: 8,
    fetch: async (_, items) => items,
    verify: () => true,
    deliver: (results) => fetched.push(...results.map(({ value }) => value)),
  }).done;
  return fetched;
}
