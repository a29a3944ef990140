import { bytesToHex } from '@noble/hashes/utils.js';
import { cryptography } from '#platform';
import { KEY_SIZE, parseKey } from '../../identity/key.js';
import { checkOptions, type OptionRule, rules } from '../../node/check-options.js';
import { PeerbusError } from '../../node/errors.js';
import { nearestName, quoted, shortId } from '../../node/wording.js';
import type { Random } from '../../platform/random.js';
import type { SavedNode } from '../../sim/snapshot-format.js';
import type { NodePlan } from './adapter.js';

const MAX_NAME_LENGTH = 64;
/** A snapshot has no field for a node's plugins, so a tag lists them. */
const PLUGINS_TAG = 'plugins:';

/** A name is a segment of a path, where a URL would swallow `.` and `..`, and it must not pass for an id. */
const NAME: OptionRule = {
  expected: `a string of 1 to ${MAX_NAME_LENGTH} characters, other than '.', '..' or an id`,
  test: (value) =>
    typeof value === 'string' &&
    value.length <= MAX_NAME_LENGTH &&
    value.isWellFormed() &&
    !/^(\.{0,2}|[0-9a-f]{64})$/i.test(value),
};

/** What a user may choose for a new node. */
export interface NodeWishes {
  readonly name?: string | undefined;
  readonly key?: string | undefined;
  readonly plugins?: readonly string[] | undefined;
}

/** What the service lets a node be. */
export interface Allowance {
  readonly plugins: readonly string[];
  readonly defaultPlugins: readonly string[];
  readonly maxNodes: number;
}

/** Checks the wishes for a new node, and fills in the rest. */
export function planNode(
  wishes: NodeWishes,
  others: readonly NodePlan[],
  allowed: Allowance,
  random: Random,
): NodePlan {
  const key = { ...rules.string, secret: true };
  const list = {
    expected: 'an array of names',
    test: (value: unknown) => Array.isArray(value) && rules.strings.test(value),
  };
  checkOptions('a new node', wishes, { name: NAME, key, plugins: list });
  checkRoom(others.length + 1, allowed.maxNodes);
  const plugins = [...new Set(wishes.plugins ?? allowed.defaultPlugins)];
  for (const plugin of plugins) if (!allowed.plugins.includes(plugin)) throw unknownPlugin(plugin, allowed.plugins);

  const secret = wishes.key === undefined ? random.bytes(KEY_SIZE) : parseKey(wishes.key);
  const id = bytesToHex(cryptography.signingKey(secret).publicKey);
  const isTaken = others.some((other) => other.id === id);
  // A snapshot made under the same seed has the keys that are drawn here.
  if (isTaken && wishes.key === undefined) return planNode(wishes, others, allowed, random);
  if (isTaken) throw new PeerbusError('NODE_EXISTS', `The node ${shortId(id)} has that key already. Keys must differ.`);

  const names = new Set(others.map(({ name }) => name));
  let number = others.length + 1;
  while (names.has(`node-${number}`)) number++;
  const { name = `node-${number}` } = wishes;
  if (names.has(name))
    throw new PeerbusError('NODE_EXISTS', `A node is named ${quoted(name)} already. Names must differ.`);
  return { id, name, key: bytesToHex(secret), plugins, seeds: [] };
}

export function checkRoom(count: number, maxNodes: number): void {
  if (count <= maxNodes) return;
  const problem = `That would make ${count} nodes, and this adapter runs at most ${maxNodes}`;
  throw new PeerbusError('TOO_MANY_NODES', `${problem}. For more, use simulate() from peerbus/sim.`);
}

/** The tags under which a snapshot keeps what only a plan has. */
export function tagsOf({ plugins }: NodePlan, saved: SavedNode): string[] {
  return [...saved.tags.filter((tag) => !tag.startsWith(PLUGINS_TAG)), PLUGINS_TAG + plugins.join(',')];
}

/** Undoes `tagsOf`. A node that a test saved has no such tag, and gets the default plugins. */
export function wishesOf({ name, key, tags }: SavedNode): NodeWishes {
  const tag = tags.find((each) => each.startsWith(PLUGINS_TAG));
  return { name, key, plugins: tag?.slice(PLUGINS_TAG.length).split(',').filter(Boolean) };
}

function unknownPlugin(name: string, known: readonly string[]): PeerbusError {
  const nearest = nearestName(name.slice(0, 100), known);
  const advice = nearest ? `Did you mean '${nearest}'?` : `It has ${known.join(', ')}. Load others with --plugin.`;
  return new PeerbusError('BAD_OPTION', `The service has no plugin ${quoted(name)}. ${advice}`);
}
