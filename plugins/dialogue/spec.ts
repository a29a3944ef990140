import type { MessageType } from '../../src/core.js';

/** A state. One that no step leaves is an end. */
export interface StateSpec {
  /** How many milliseconds it may last; during a body, how many may pass with no progress. Default 30 s. */
  readonly timeout?: number | undefined;
}

/** A step: who may take it in which states, and where it leads. It has either a `type` or `receipt: true`. */
export interface StepSpec {
  readonly by: string;
  readonly from: string | readonly string[];
  readonly to: string;
  /** The type of its value, made by `message`. */
  readonly type?: MessageType | undefined;
  /** Whether a stream of bytes follows the value. */
  readonly body?: boolean | undefined;
  /** The most bytes in its body. Default: no limit. */
  readonly maxBodySize?: number | undefined;
  /** Makes it the signing of all that came before. `by` signs first. */
  readonly receipt?: boolean | undefined;
}

/** A dialogue's state machine. */
export interface DialogueSpec {
  /** The end that opens the dialogue, and the end that is asked. */
  readonly roles: readonly [opener: string, responder: string];
  readonly start: string;
  readonly states: Readonly<Record<string, StateSpec>>;
  readonly steps: Readonly<Record<string, StepSpec>>;
  /** With a receipt, the most bytes that its steps may add up to, bodies aside. Default 1 MiB. */
  readonly maxTranscriptSize?: number | undefined;
}

/** The names of the steps that fit `Shape`. */
export type StepsLike<S extends DialogueSpec, Shape> = string extends keyof S['steps']
  ? string
  : { [K in keyof S['steps']]: S['steps'][K] extends Shape ? K : never }[keyof S['steps']] & string;

/** The value that a step carries. */
export type ValueOf<S extends DialogueSpec, K extends keyof S['steps']> = S['steps'][K] extends {
  readonly type: MessageType<infer T>;
}
  ? T
  : undefined;

/** `Body` if the step has a body. */
type BodyOf<Step, Body> = Step extends { readonly body: true } ? Body : undefined;

/** One of the steps `K`, told apart by `step`. */
export type Taken<S extends DialogueSpec, K extends keyof S['steps'], Body> = K extends unknown
  ? { readonly step: K; readonly value: ValueOf<S, K>; readonly body: BodyOf<S['steps'][K], Body> }
  : never;
