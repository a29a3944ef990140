// Fuzzes whole nodes: a valid conversation runs in the simulator, and some of what crosses one layer is damaged.
import fc from 'fast-check';
import { bytes, type LocalNode, request } from 'peerbus';
import { type SimNodeOptions, type Simulation, simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';
import { damage, damaged, runs, SLIP } from '../support/fuzz.js';

/** Puts `change` in the way of all bytes at one layer, and returns what takes it away again. */
export type Tap = (change: (bytes: Uint8Array) => Uint8Array) => () => void;

/** Has `rewrite` replace the arguments of a method. */
export function tap(owner, method: string, rewrite: (change, ...args) => unknown[]): Tap {
  return (change) => {
    const original = owner.prototype[method];
    owner.prototype[method] = function (...args) {
      return original.apply(this, rewrite(change, ...args));
    };
    return () => {
      owner.prototype[method] = original;
    };
  };
}

export interface Scene {
  sim: Simulation;
  add(options?: SimNodeOptions): Promise<LocalNode>;
  /** Resolves to `undefined` for a failure, which must have a code. With no damage, nothing may fail. */
  attempt<T>(work: Promise<T> | undefined): Promise<T | undefined>;
}

const Probe = request('probe', bytes(), bytes());
/** What a node may report of a peer that sends nonsense. */
const EXCUSED = /^(DECODE_FAILED|CODEC_MISMATCH|MESSAGE_TOO_LARGE|REFUSED|PEER_CLOSED)$/;

async function play(conversation, layer: Tap, plan: Map<number, unknown>, secure: boolean) {
  const faults: string[] = [];
  let [crossings, failures] = [0, 0];
  const hear = (text: string) => void (SLIP.test(text) && faults.push(text));
  const log = (...args) => hear(`${args.at(-1)} ${args[0]?.err}`);
  const logger = {
    debug: log,
    info: log,
    warn: log,
    error: (...args) => faults.push(args.at(-1)),
    child: () => logger,
  };

  await simulate({ seed: 1, latency: 10, secure, defaults: { logger } }, async (sim) => {
    const add = async (options) => {
      const node = await sim.add(options);
      node.on(Probe, (value) => value);
      node.events.on('error', ({ code, message }) => (EXCUSED.test(code) ? hear(message) : faults.push(message)));
      node.events.on('peerDisconnect', (_, { message }) => hear(message));
      return node;
    };
    const attempt = (work) =>
      work?.catch((error) => {
        failures++;
        if (error?.name === 'PeerbusError') hear(error.message);
        else faults.push(`A failure with no code: ${error?.stack}`);
      });
    const untap = layer((valid) => {
      const edits = plan.get(crossings++);
      return edits ? damaged(valid, edits) : valid;
    });
    try {
      await conversation({ sim, add, attempt });
    } finally {
      untap();
    }

    const survivors = [...sim.nodes];
    const newcomer = await add({});
    for (const { addresses } of survivors) {
      const direct = addresses.filter((address) => address.startsWith('sim://'));
      if (direct.length > 0) await (await newcomer.connect(direct)).request(Probe, Uint8Array.of(1));
    }
    await Promise.all(sim.nodes.map((node) => node.close()));
  });
  expect(faults).toEqual([]);
  return { crossings, failures };
}

/**
 * Whatever is damaged, nothing throws or waits for ever, each failure has a code, and afterwards every node serves a
 * newcomer and closes.
 */
export function survives(
  name: string,
  { layer, usual, secure = false }: { layer: Tap; usual: number; secure?: boolean },
  conversation: (scene: Scene) => Promise<unknown>,
) {
  test(name, async () => {
    const { crossings, failures } = await play(conversation, layer, new Map(), secure);
    expect([crossings > 0, failures]).toEqual([true, 0]);
    const maxLength = Math.max(2, Math.ceil(crossings / 8));
    const plans = fc.array(fc.tuple(fc.noBias(fc.nat(crossings - 1)), damage), {
      minLength: 1,
      maxLength,
      size: 'max',
    });
    const property = fc.asyncProperty(plans, async (plan) => {
      await play(conversation, layer, new Map(plan), secure);
    });
    await fc.assert(property, runs(usual));
  });
}
