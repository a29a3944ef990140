import { type Clock, type Cryptography, type Peer, PeerbusError, type Seams } from '../../src/core.js';
import type { Channel } from './channel.js';
import { type Machine, quoted, type Side, type State, type Step } from './definition.js';
import { Latch, Lifeline } from './lifeline.js';
import type { Notary } from './receipt.js';
import { End, endedBy, MAX_REASON_LENGTH, type wire } from './wire.js';

/** What dialogues need of their node. */
export interface Services {
  readonly clock: Clock;
  readonly cryptography: Cryptography;
  readonly seams: Seams;
  readonly notary: Notary;
  readonly maxMessageSize: number;
}

/** One dialogue's way from its start to an end or a failure: its state, its timeout, and the release of its stream. */
export class Course {
  state: State;
  readonly lifeline: Lifeline;
  readonly done: Promise<void>;
  private readonly succeeded = new Latch();
  private readonly release = new Latch();
  private channel: Channel | undefined;
  private settled = false;

  /** @param nonce The opener's, which names the dialogue. */
  constructor(
    clock: Clock,
    readonly machine: Machine,
    readonly peer: Peer,
    readonly side: Side,
    private readonly nonce: Uint8Array,
  ) {
    this.state = machine.start;
    this.lifeline = new Lifeline(clock, (error) => (this.settled ? this.drop() : this.fail(error)));
    this.done = this.lifeline.guard(this.succeeded.opened);
    // Every call shows the failure too, so nobody need look here.
    this.done.catch(() => {});
  }

  /** Resolves when its stream has ended. */
  get released(): Promise<void> {
    return this.release.opened;
  }

  get isAtEnd(): boolean {
    return this.state.turn === undefined;
  }

  attach(channel: Channel): void {
    this.channel = channel;
    if (this.lifeline.failure) channel.reset();
  }

  /** Starts the current state's timeout. */
  watch(): void {
    const { machine, state } = this;
    this.lifeline.limit(
      state.timeout,
      `The dialogue ${quoted(machine.name)} made no progress in ${quoted(state.name)}`,
    );
  }

  /**
   * A step has been taken, and what this end has to write for it is queued.
   * @param spokeLast Whether the peer has yet to read that. At an end, the closing of its stream then says that it has.
   */
  advance({ to }: Step, spokeLast: boolean): void {
    this.state = to;
    if (!this.isAtEnd) {
      this.watch();
      return;
    }
    this.lifeline.touch();
    this.channel?.close();
    if (!spokeLast) this.succeed();
  }

  /** The peer has closed its stream, at an end. */
  closed(): void {
    this.succeed();
    this.lifeline.stop();
    this.release.open();
  }

  /**
   * Ends it at both ends, and returns the error that it has ended with.
   * @param reason What the peer is told.
   */
  fail(error: PeerbusError, reason: string = error.message): PeerbusError {
    if (this.settled) return this.lifeline.failure ?? error;
    this.cut(error);
    const end = { nonce: this.nonce, code: error.code, message: reason.slice(0, MAX_REASON_LENGTH).toWellFormed() };
    // A reset would overtake the reason, so it waits for the answer.
    const drop = (): void => this.drop();
    this.peer.request(End, end).then(drop, drop);
    return error;
  }

  /** As `fail`, for anything that was thrown. What the application's own code threw is not the peer's to read. */
  failFor(thrown: unknown): PeerbusError {
    if (!(thrown instanceof PeerbusError)) {
      const problem = `The dialogue ${quoted(this.machine.name)} was aborted by an error`;
      return this.fail(new PeerbusError('DIALOGUE_ABORTED', `${problem}: ${thrown}`, { cause: thrown }), `${problem}.`);
    }
    if (thrown.code === 'STREAM_RESET') {
      return this.fail(new PeerbusError('DIALOGUE_ABORTED', "The dialogue's stream was reset.", { cause: thrown }));
    }
    return this.fail(thrown, thrown.code === 'DECODE_FAILED' ? 'A value does not fit its type.' : thrown.message);
  }

  /** The peer has refused or ended it. */
  endedByPeer(end: wire.End.$Properties): void {
    this.stop(endedBy(this.peer.id, end));
  }

  /** Ends it with no word to the peer. */
  stop(error: PeerbusError): void {
    if (!this.settled) this.cut(error);
    this.drop();
  }

  /** Lets go of the stream of a dialogue that has succeeded, or has failed. */
  drop(): void {
    this.lifeline.stop();
    this.channel?.reset();
    this.release.open();
  }

  private succeed(): void {
    this.settled = true;
    this.succeeded.open();
  }

  private cut(error: PeerbusError): void {
    this.settled = true;
    this.lifeline.cut(error);
  }
}
