import type { Peer } from '../../src/core.js';
import type { Receipt } from './receipt.js';
import type { BodySource } from './source.js';
import type { DialogueSpec, StepsLike, Taken, ValueOf } from './spec.js';

type Role<S extends DialogueSpec> = S['roles'][number];
type Theirs<S extends DialogueSpec, R> = StepsLike<S, { readonly by: Exclude<Role<S>, R> }>;
type BodyArgument<Step> = Step extends { readonly body: true } ? [body: BodySource] : [];

/** One end of a running dialogue, in the role `R`. Once it has failed, every call rejects with that failure. */
export interface Dialogue<S extends DialogueSpec, R extends Role<S>> {
  readonly peer: Peer;
  readonly role: R;
  /** The state after the steps that this end has sent or received. */
  readonly state: keyof S['states'] & string;
  /** Resolves when it has reached an end, and the peer has this end's last step. Rejects if it fails. */
  readonly done: Promise<void>;
  /** Aborts if it fails. */
  readonly signal: AbortSignal;

  /** Takes a step. Resolves when there is room for more; with a body, when the peer has read all of that. */
  send<K extends StepsLike<S, { readonly by: R; readonly type: object }>>(
    step: K,
    value: ValueOf<S, K>,
    ...body: BodyArgument<S['steps'][K]>
  ): Promise<void>;

  /**
   * The peer's next step. Read its body to the end before anything else; answer a receipt with `sign`.
   * @param expected If any are given, another step aborts the dialogue.
   */
  receive<K extends Theirs<S, R> = Theirs<S, R>>(...expected: K[]): Promise<Taken<S, K, ReadableStream<Uint8Array>>>;

  /** Signs all that came before. Both ends call it, and it resolves once this end has both signatures. */
  sign(step: StepsLike<S, { readonly receipt: true }>): Promise<Receipt<S>>;

  /**
   * Ends it at both ends with `DIALOGUE_ABORTED`. The peer learns the reason. It does nothing once `done` has settled.
   */
  abort(reason?: string): void;
}

/** Plays the second role. The dialogue is aborted if this returns or throws before an end. */
export type DialogueHandler<S extends DialogueSpec> = (dialogue: Dialogue<S, S['roles'][1]>) => unknown;
