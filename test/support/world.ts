import { createNode, type LocalNode, type NodeOptions, type Peer } from 'peerbus';
import { simulate } from 'peerbus/sim';
import { describe, test } from 'vitest';

/** Where a behaviour test runs. */
export interface World {
  /** A listening node, which is closed when the test ends. */
  add(options?: NodeOptions): Promise<LocalNode>;
  sleep(delay: number): Promise<void>;
  /** Resolves once `predicate` holds. */
  until(predicate: () => unknown): Promise<void>;
}

type Body = (world: World) => Promise<void>;

/** Runs `body` with nodes on loopback TCP. */
export async function onTcp(body: Body): Promise<void> {
  const nodes: LocalNode[] = [];
  const sleep = (delay: number) => new Promise<void>((resolve) => setTimeout(resolve, delay));
  try {
    await body({
      sleep,
      async add(options) {
        const node = await createNode({ listen: 'tcp://127.0.0.1:0', logger: false, ...options });
        nodes.push(node);
        return node;
      },
      async until(predicate) {
        for (const deadline = Date.now() + 40_000; !predicate(); await sleep(2)) {
          if (Date.now() > deadline) throw new Error(`Never came true: ${predicate}`);
        }
      },
    });
  } finally {
    await Promise.all(nodes.map((node) => node.close()));
  }
}

/** Runs `body` with nodes on the simulated network. */
export function onSim(body: Body): Promise<void> {
  return simulate({ seed: 1, defaults: { logger: false } }, (sim) =>
    body({
      add: (options) => sim.add(options),
      sleep: (delay) => sim.sleep(delay),
      until: async (predicate) => void (await sim.until(predicate)),
    }),
  );
}

const NETWORKS = { tcp: onTcp, sim: onSim };

/** Defines a behaviour that must hold on every network. */
export function behaviour(name: string, body: Body): void {
  describe(name, () => {
    for (const [network, run] of Object.entries(NETWORKS)) test(network, () => run(body));
  });
}

/** Two connected nodes: `a` dialed `b`. */
export async function pair(world: World, optionsOfA?: NodeOptions, optionsOfB?: NodeOptions) {
  const a = await world.add(optionsOfA);
  const b = await world.add(optionsOfB);
  const toB = await a.connect(b.addresses);
  return { a, b, toB, toA: b.peers.get(a.id) as Peer };
}

/** A promise that the test resolves. */
export function latch<T = void>() {
  let open!: (value: T) => void;
  const opened = new Promise<T>((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

/** A logger that keeps each entry's level and message. */
export function recordingLogger() {
  const lines: string[] = [];
  const at =
    (level: string) =>
    (...args: unknown[]) => {
      lines.push(`${level} ${args.at(-1)}`);
    };
  const logger = { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error'), child: () => logger };
  return { logger, lines, matching: (pattern: RegExp) => lines.filter((line) => pattern.test(line)) };
}

/** The numbers from 0 up to `count`. */
export function range(count: number): number[] {
  return Array.from({ length: count }, (_, index) => index);
}

/** The errors that a node emits from now on. */
export function errorsOf(node: LocalNode) {
  const errors: { code: string; message: string; cause?: unknown }[] = [];
  node.events.on('error', (error) => errors.push(error));
  return errors;
}
