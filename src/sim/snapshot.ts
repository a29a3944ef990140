import { bytesToHex } from '@noble/hashes/utils.js';
import { coded, PeerbusError } from '../node/errors.js';
import { quoted } from '../node/wording.js';
import type { Store } from '../platform/store.js';
import type { PluginInfo } from '../plugin/plugins.js';
import type { Machine } from './machine.js';
import type { SimNodeOptions } from './options.js';
import { type SavedNode, SNAPSHOT_VERSION, type Snapshot, type SnapshotHooks } from './snapshot-format.js';

/** No virtual time passes meanwhile, unless a plugin's hook waits for some. */
export async function takeSnapshot(machines: readonly Machine[], time: number): Promise<Snapshot> {
  const positions = new Map(machines.map(({ host }, position) => [host.info.id, position]));
  const links = machines.flatMap(({ running }, from) =>
    [...(running?.peers.values() ?? [])].flatMap(({ id, direction, connected, held }) => {
      const to = positions.get(id) ?? -1;
      return direction === 'outbound' && connected && machines[to]?.running ? [{ from, to, held }] : [];
    }),
  );
  links.sort((a, b) => a.from - b.from || a.to - b.to);
  const nodes = await Promise.all(machines.map(saveNode));
  return { version: SNAPSHOT_VERSION, time, nodes, links };
}

async function saveNode({ host, key, options, running, plugins, store }: Machine): Promise<SavedNode> {
  const { name, tags, ip } = host.info;
  const { inbound = true, bandwidth, skew, network, listen } = options;
  const place = { name, tags, ip, inbound, bandwidth: finite(bandwidth), skew, network, listen };
  const contents = { plugins: await statesOf(running ? plugins : []), store: await contentsOf(store) };
  return JSON.parse(JSON.stringify({ key: bytesToHex(key), ...place, running: running !== undefined, ...contents }));
}

/** A store as a snapshot holds it. */
export async function contentsOf(store: Store): Promise<SavedNode['store']> {
  const stored: [string, string][] = [];
  for await (const [entry, value] of store.entries()) stored.push([entry, Buffer.from(value).toString('base64')]);
  return Object.fromEntries(stored);
}

/** Undoes `contentsOf`. */
export function fillStore(store: Store, contents: SavedNode['store']): Promise<void> {
  return store.write(Object.entries(contents).map(([key, value]) => ({ key, value: Buffer.from(value, 'base64') })));
}

/** What the plugins offer to a snapshot. */
export async function statesOf(plugins: readonly PluginInfo[]): Promise<SavedNode['plugins']> {
  const states: [string, unknown][] = [];
  for (const plugin of plugins) {
    const state = await stateOf(plugin);
    if (state !== undefined) states.push([plugin.label, state]);
  }
  return Object.fromEntries(states);
}

async function stateOf({ instance, label }: PluginInfo): Promise<unknown> {
  const hooks = instance as Partial<SnapshotHooks>;
  if (typeof hooks.snapshot !== 'function' || typeof hooks.restore !== 'function') return undefined;
  try {
    const text = JSON.stringify(await hooks.snapshot(), refuseLoss);
    return text === undefined ? undefined : JSON.parse(text);
  } catch (thrown) {
    throw coded(thrown, 'PLUGIN_FAILED', `The snapshot() of ${label} failed`);
  }
}

/** JSON would turn a `Map` into `{}`, and a `Date` into a string, without a word. */
function refuseLoss(this: Record<string, unknown>, field: string, value: unknown): unknown {
  const original = this[field];
  const kind = Object.prototype.toString.call(original).slice(8, -1);
  const isLossy = kind === 'Number' ? !Number.isFinite(original) : !PLAIN.has(kind);
  if (isLossy) throw new Error(`JSON cannot hold the ${kind}${field ? ` at ${quoted(field)}` : ''}.`);
  return value;
}

const PLAIN = new Set(['Object', 'Array', 'String', 'Boolean', 'Null', 'Undefined']);

/** JSON has no infinity. */
function finite(bandwidth: SimNodeOptions['bandwidth']): SimNodeOptions['bandwidth'] {
  const cap = (rate: number): number => Math.min(rate, Number.MAX_VALUE);
  if (typeof bandwidth === 'object') return { up: cap(bandwidth.up), down: cap(bandwidth.down) };
  return bandwidth === Number.POSITIVE_INFINITY ? undefined : bandwidth;
}

/** The options that a saved node holds. A field that a later release has added is none. */
export function optionsOf({
  key,
  name,
  tags,
  ip,
  inbound,
  bandwidth,
  skew,
  network,
  listen,
}: SavedNode): SimNodeOptions {
  return { key, name, tags, ip, inbound, bandwidth, skew, network, listen };
}

/** Fills a new machine's store, and starts its node with the plugins' states if it was running. */
export async function restoreNode(machine: Machine, saved: SavedNode): Promise<void> {
  await fillStore(machine.store, saved.store);
  if (saved.running) await machine.start((plugins) => restoreStates(plugins, saved.plugins, machine.label));
}

/** Undoes `statesOf`, for the node with this name. */
export async function restoreStates(
  plugins: readonly PluginInfo[],
  states: SavedNode['plugins'],
  name: string,
): Promise<void> {
  for (const [label, state] of Object.entries(states)) {
    const hooks = plugins.find((plugin) => plugin.label === label)?.instance as Partial<SnapshotHooks> | undefined;
    if (typeof hooks?.restore !== 'function') {
      const problem = `The snapshot has state for ${quoted(label)}, but ${name} has no such plugin`;
      throw new PeerbusError('BAD_SNAPSHOT', `${problem} with a restore(). List it in the options of sim.load().`);
    }
    await hooks.restore(structuredClone(state));
  }
}
