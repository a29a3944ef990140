import { type OptionRule, rules } from '../node/check-options.js';
import { PeerbusError } from '../node/errors.js';
import { type Bandwidth, PLACE_RULES } from './options.js';

export const SNAPSHOT_VERSION = 1;

/** What a plugin may offer to snapshots. The hooks are found by name. */
export interface SnapshotHooks<State = unknown> {
  /** Its state, as a value that JSON can hold. */
  snapshot(): State | Promise<State>;
  /** Given that state, after every plugin's `startup` and before any `ready`. */
  restore(state: State): unknown;
}

/** One node of a snapshot. */
export interface SavedNode {
  /** Its secret key in hex. */
  readonly key: string;
  readonly name?: string | undefined;
  readonly tags: readonly string[];
  readonly ip: string;
  readonly inbound: boolean;
  readonly bandwidth?: Bandwidth | undefined;
  readonly skew?: number | undefined;
  readonly network?: string | undefined;
  readonly listen?: string | readonly string[] | undefined;
  readonly running: boolean;
  /** Its `Store`, with the values in base64. */
  readonly store: Readonly<Record<string, string>>;
  /** What each plugin's `snapshot()` gave, by the plugin's name. */
  readonly plugins: Readonly<Record<string, unknown>>;
}

/** A network, as plain JSON. */
export interface Snapshot {
  readonly version: number;
  /** The wall time, in milliseconds since 1970. */
  readonly time: number;
  readonly nodes: readonly SavedNode[];
  /** Who dialed whom, by position in `nodes`. */
  readonly links: readonly { readonly from: number; readonly to: number; readonly held: boolean }[];
}

const OPTIONAL = new Set(['name', 'bandwidth', 'skew', 'network', 'listen']);

const NODE_FIELDS: Record<keyof SavedNode, OptionRule> = {
  ...PLACE_RULES,
  key: { expected: '64 hex digits', test: (value) => typeof value === 'string' && /^[0-9a-f]{64}$/i.test(value) },
  network: rules.string,
  listen: rules.strings,
  running: rules.boolean,
  store: {
    expected: 'an object of base64 strings',
    test: (value) => rules.object.test(value) && Object.values(value as object).every(isBase64),
  },
  plugins: rules.object,
};

/**
 * Checks a snapshot, or the JSON text of one, in full. Throws `BAD_SNAPSHOT`, naming the field, or `FORMAT_TOO_NEW`.
 */
export function readSnapshot(given: unknown): Snapshot {
  // Each field is checked below, before it is used.
  const snapshot = Object(typeof given === 'string' ? parse(given) : given) as Snapshot;
  check('', snapshot, { version: rules.integer(1) });
  if (snapshot.version > SNAPSHOT_VERSION) {
    const problem = `The snapshot has version ${snapshot.version}, and this release reads up to ${SNAPSHOT_VERSION}`;
    throw new PeerbusError('FORMAT_TOO_NEW', `${problem}. Upgrade peerbus.`);
  }
  check('', snapshot, { time: rules.integer(0, Number.MAX_SAFE_INTEGER), nodes: rules.list, links: rules.list });
  for (const [index, node] of snapshot.nodes.entries()) check(`nodes[${index}].`, node, NODE_FIELDS);
  const running: OptionRule = {
    expected: 'the position of a running node',
    test: (value) => typeof value === 'number' && snapshot.nodes[value]?.running === true,
  };
  for (const [index, link] of snapshot.links.entries()) {
    check(`links[${index}].`, link, { from: running, to: running, held: rules.boolean });
  }
  return snapshot;
}

function check(path: string, record: object, fields: Record<string, OptionRule>): void {
  for (const [name, { expected, test }] of Object.entries(fields)) {
    const value: unknown = Object(record)[name];
    if (value === undefined ? !OPTIONAL.has(name) : !test(value)) throw bad(`${path}${name} must be ${expected}`);
  }
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text.trim());
  } catch {
    // The parser's own message quotes the text, which holds keys.
    throw bad('it is not JSON');
  }
}

function isBase64(value: unknown): boolean {
  return typeof value === 'string' && !/[^A-Za-z0-9+/=]/.test(value);
}

function bad(problem: string): PeerbusError {
  return new PeerbusError('BAD_SNAPSHOT', `The snapshot cannot be loaded: ${problem}.`);
}
