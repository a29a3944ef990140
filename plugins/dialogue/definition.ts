import { utf8ToBytes } from '@noble/hashes/utils.js';
import {
  type Cryptography,
  checkOptions,
  type MessageType,
  type OptionRule,
  PeerbusError,
  printable,
  rules,
} from '../../src/core.js';
import type { DialogueSpec, StepSpec } from './spec.js';

const DEFAULT_TIMEOUT = 30_000;
const DEFAULT_MAX_TRANSCRIPT = 2 ** 20;
const MAX_NAME_LENGTH = 128;

const NAME: OptionRule = {
  expected: `a name of 1 to ${MAX_NAME_LENGTH} characters`,
  test: (name) => typeof name === 'string' && name !== '' && name.length <= MAX_NAME_LENGTH && name.isWellFormed(),
};
const NAMES: OptionRule = {
  expected: 'a state, or an array of different ones',
  test: (given) => {
    const names = [given].flat();
    return names.length > 0 && names.every(NAME.test) && new Set(names).size === names.length;
  },
};
const ROLES: OptionRule = {
  expected: 'an array of two different names',
  test: (roles) => Array.isArray(roles) && roles.length === 2 && NAMES.test(roles),
};
const TYPE: OptionRule = { expected: 'a type made by message()', test: (type) => Object(type).kind === 'message' };

/** The index of a role: 0 for the opener. */
export type Side = 0 | 1;

/** A state, with the steps that leave it. */
export interface State {
  readonly name: string;
  readonly timeout: number;
  readonly steps: Map<string, Step>;
  /** Whose turn it is. An end has none. */
  turn: Side | undefined;
}

/** A step, with its defaults filled in. A receipt has no type. */
export interface Step {
  readonly name: string;
  readonly by: Side;
  readonly to: State;
  readonly type: MessageType | undefined;
  readonly body: boolean;
  readonly maxBodySize: number;
}

/** A checked state machine. */
export interface Machine {
  readonly name: string;
  readonly roles: readonly [string, string];
  readonly start: State;
  readonly steps: ReadonlyMap<string, Step>;
  /** Absent if it has no receipt, and so keeps no transcript. */
  readonly maxTranscriptSize: number | undefined;
  /** All that both ends must agree on, whatever the order in which it was written. */
  readonly canonical: string;
}

/** A kind of dialogue, made by `dialogue`. Like a message type, it is a plain value. */
export interface DialogueType<S extends DialogueSpec = DialogueSpec> {
  readonly kind: 'dialogue';
  readonly name: string;
  readonly spec: S;
  /** @internal */
  readonly machine: Machine;
}

/** Defines a dialogue. Throws `BAD_DIALOGUE` for a machine that is ambiguous, or has a state that is of no use. */
export function dialogue<const S extends DialogueSpec>(name: string, spec: S): DialogueType<S> {
  if (!NAME.test(name)) throw new PeerbusError('BAD_OPTION', `dialogue() takes ${NAME.expected} first.`);
  checkOptions<DialogueSpec>(`the dialogue ${quoted(name)}`, spec, {
    roles: ROLES,
    start: NAME,
    states: rules.object,
    steps: rules.object,
    maxTranscriptSize: rules.integer(1, 2 ** 30),
  });
  if (!spec.roles || !spec.start || !spec.states || !spec.steps) {
    throw flaw(name, "it needs 'roles', 'start', 'states' and 'steps'");
  }
  return Object.freeze({ kind: 'dialogue', name, spec, machine: compile(name, spec) });
}

/** The machine of what a user gave. Plain JavaScript has no compiler to say that it is something else. */
export function machineOf(type: DialogueType, action: string): Machine {
  if (type?.kind === 'dialogue') return type.machine;
  throw new PeerbusError('BAD_OPTION', `${action} takes a type made by dialogue().`);
}

export function fingerprintOf(machine: Machine, cryptography: Cryptography): Uint8Array {
  return cryptography.sha256(utf8ToBytes(machine.canonical));
}

/** A name, as an error shows it. */
export function quoted(name: string): string {
  return `'${printable(String(name), MAX_NAME_LENGTH)}'`;
}

function compile(name: string, spec: DialogueSpec): Machine {
  const states = new Map<string, State>();
  for (const [key, state] of sorted(name, spec.states)) {
    checkOptions(`the state ${quoted(key)}`, state, { timeout: rules.duration });
    states.set(key, { name: key, timeout: state.timeout ?? DEFAULT_TIMEOUT, steps: new Map(), turn: undefined });
  }
  const stateOf = (key: string): State => {
    const state = states.get(key);
    if (!state) throw flaw(name, `it names the state ${quoted(key)}, which is not among its 'states'`);
    return state;
  };

  const steps = new Map<string, Step>();
  for (const [key, given] of sorted(name, spec.steps)) {
    checkStep(name, key, given, spec.roles);
    const { type, body = false, maxBodySize = Number.POSITIVE_INFINITY } = given;
    const by = given.by === spec.roles[0] ? 0 : 1;
    const step: Step = { name: key, by, to: stateOf(given.to), type, body, maxBodySize };
    steps.set(key, step);
    for (const from of [given.from].flat().map(stateOf)) {
      if (from.turn !== undefined && from.turn !== by) {
        throw flaw(name, `both roles have a step in ${quoted(from.name)}, and those could cross. Give it to one`);
      }
      from.turn = by;
      from.steps.set(key, step);
    }
  }

  const start = stateOf(spec.start);
  checkPaths(name, start, [...states.values()]);
  const hasReceipt = [...steps.values()].some((step) => !step.type);
  const maxTranscriptSize = hasReceipt ? (spec.maxTranscriptSize ?? DEFAULT_MAX_TRANSCRIPT) : undefined;
  const roles = [spec.roles[0], spec.roles[1]] as const;
  const stateRows = Array.from(states.values(), (state) => [state.name, state.timeout, [...state.steps.keys()]]);
  const stepRows = Array.from(steps.values(), rowOf);
  const canonical = JSON.stringify([1, name, roles, start.name, maxTranscriptSize, stateRows, stepRows]);
  return { name, roles, start, steps, maxTranscriptSize, canonical };
}

function rowOf({ name, by, to, type, body, maxBodySize }: Step): unknown[] {
  return [name, by, to.name, type?.name, type?.codec.name, type?.maxSize, body, maxBodySize];
}

function sorted<T>(name: string, record: Readonly<Record<string, T>>): [string, T][] {
  if (!Object.keys(record).every(NAME.test)) throw flaw(name, `each state and step needs ${NAME.expected}`);
  return Object.entries(record).sort(([a], [b]) => (a < b ? -1 : 1));
}

function checkStep(name: string, key: string, step: StepSpec, roles: readonly string[]): void {
  const what = `the step ${quoted(key)}`;
  checkOptions(what, step, {
    by: rules.oneOf(...roles),
    from: NAMES,
    to: NAME,
    type: TYPE,
    body: rules.boolean,
    maxBodySize: rules.integer(0),
    receipt: rules.boolean,
  });
  if (!step.by || !step.from || !step.to) throw flaw(name, `${what} needs 'by', 'from' and 'to'`);
  if (Boolean(step.type) === Boolean(step.receipt)) throw flaw(name, `${what} needs either 'type' or 'receipt'`);
  if (step.receipt && step.body) throw flaw(name, `${what} is a receipt, which has no body`);
  if (step.maxBodySize !== undefined && !step.body) throw flaw(name, `${what} has 'maxBodySize' without 'body'`);
}

function checkPaths(name: string, start: State, states: State[]): void {
  if (start.turn === undefined) throw flaw(name, `no step leaves its start, ${quoted(start.name)}`);
  const nextOf = (state: State): State[] => Array.from(state.steps.values(), ({ to }) => to);
  const reached = closure([start], nextOf);
  const ends = states.filter((state) => state.turn === undefined);
  const ending = closure(ends, (state) => states.filter((other) => nextOf(other).includes(state)));
  for (const state of states) {
    if (!reached.has(state)) throw flaw(name, `no step leads from the start to ${quoted(state.name)}`);
    if (!ending.has(state)) throw flaw(name, `no step leads from ${quoted(state.name)} to an end`);
  }
}

function closure(first: State[], neighbours: (state: State) => State[]): Set<State> {
  const found = new Set(first);
  for (const state of found) for (const neighbour of neighbours(state)) found.add(neighbour);
  return found;
}

function flaw(name: string, problem: string): PeerbusError {
  return new PeerbusError('BAD_DIALOGUE', `The dialogue ${quoted(name)} is faulty: ${problem}.`);
}
