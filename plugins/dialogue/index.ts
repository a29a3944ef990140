import { bytesToHex } from '@noble/hashes/utils.js';
import {
  Clock,
  type Context,
  Cryptography,
  checkOptions,
  type DecoratorOf,
  Identity,
  type IncomingStream,
  inject,
  LocalNode,
  Logger,
  methodDecorator,
  on,
  type Peer,
  PeerbusError,
  Plugins,
  plugin,
  Random,
  ReplyError,
  rules,
  Seams,
} from '../../src/core.js';
import { abortError, equalBytes } from '../primitives/index.js';
import { Channel } from './channel.js';
import { Course, type Services } from './course.js';
import { type DialogueType, fingerprintOf, type Machine, machineOf, quoted, type Side } from './definition.js';
import type { Dialogue, DialogueHandler } from './dialogue.js';
import { Notary, type Receipt } from './receipt.js';
import { Speaker } from './speaker.js';
import type { DialogueSpec } from './spec.js';
import { Transcript } from './transcript.js';
import { EMPTY, End, FRAME, NAME, NONCE_SIZE, Open, OVERHEAD, parse, violation, wire } from './wire.js';

export { type DialogueType, dialogue } from './definition.js';
export type { Dialogue, DialogueHandler } from './dialogue.js';
export { type BodySummary, type Receipt, type VerifyOptions, verifyReceipt } from './receipt.js';
export type { BodySource } from './source.js';
export type { DialogueSpec, StateSpec, StepSpec } from './spec.js';

/** Options of `Dialogues`. A dialogue counts until its handler has returned. */
export interface DialoguesOptions {
  /** How many dialogues one peer may have open to this node. Default 16. */
  readonly maxPerPeer?: number | undefined;
  /** How many all peers together may. Default 1,024. */
  readonly maxTotal?: number | undefined;
}

/** Options of `open`. */
export interface OpenOptions {
  /** Milliseconds to wait for the peer to accept. Default `limits.requestTimeout`. */
  readonly timeout?: number | undefined;
  /** Aborts the dialogue, also once it is open. */
  readonly signal?: AbortSignal | undefined;
}

/** The end that opens a dialogue of this type. */
export type Opener<T extends DialogueType> = Dialogue<T['spec'], T['spec']['roles'][0]>;
/** The end that is asked. */
export type Responder<T extends DialogueType> = Dialogue<T['spec'], T['spec']['roles'][1]>;

const handlerMark = methodDecorator<DialogueType>('onDialogue', {
  key: Symbol.for('peerbus.onDialogue'),
  plugin: () => Dialogues,
});

/** Makes a method play the second role of a dialogue. It installs `Dialogues` if that is absent. */
export function onDialogue<S extends DialogueSpec>(type: DialogueType<S>): DecoratorOf<DialogueHandler<S>> {
  machineOf(type, '@onDialogue');
  return handlerMark(type);
}

interface Registration {
  readonly machine: Machine;
  readonly handler: (speaker: Speaker) => unknown;
}

/** The dialogues with one peer. */
class Running {
  /** By the opener's nonce, in hex. */
  readonly courses = new Map<string, Course>();
  handlers = 0;
}

/** Runs exchanges between two nodes that follow a declared state machine. */
@plugin({ name: NAME, version: 1 })
export class Dialogues {
  private readonly node = inject(LocalNode);
  private readonly plugins = inject(Plugins);
  private readonly random = inject(Random);
  private readonly log = inject(Logger);
  private readonly services: Services;
  private readonly registrations = new Map<string, Registration>();
  private readonly courses = new Set<Course>();
  private readonly maxPerPeer: number;
  private readonly maxTotal: number;
  private handlers = 0;

  constructor(options: DialoguesOptions = {}) {
    checkOptions('Dialogues', options, { maxPerPeer: rules.integer(1), maxTotal: rules.integer(1) });
    this.maxPerPeer = options.maxPerPeer ?? 16;
    this.maxTotal = options.maxTotal ?? 1024;
    const cryptography = inject(Cryptography);
    const notary = new Notary(inject(Identity), cryptography);
    const { maxMessageSize } = this.node.limits;
    this.services = { clock: inject(Clock), cryptography, seams: inject(Seams), notary, maxMessageSize };
  }

  /** Begins a dialogue in its first role. Resolves once the peer, which must hold the same definition, has accepted. */
  async open<S extends DialogueSpec>(
    peer: Peer,
    type: DialogueType<S>,
    options: OpenOptions = {},
  ): Promise<Opener<DialogueType<S>>> {
    const machine = machineOf(type, 'open()');
    checkOptions('open()', options, { timeout: rules.duration, signal: rules.signal });
    if (typeof peer?.open !== 'function') throw new PeerbusError('BAD_OPTION', 'open() takes a Peer, and not an id.');
    const aborted = (): PeerbusError => abortError(signal, `The dialogue ${quoted(machine.name)}`);
    const { signal, timeout = this.node.limits.requestTimeout } = options;
    if (signal?.aborted) throw aborted();
    checkLink(machine, peer);

    const nonce = this.random.bytes(NONCE_SIZE);
    const course = this.begin(machine, peer, 0, nonce);
    const abort = (): unknown => course.fail(aborted());
    signal?.addEventListener('abort', abort);
    course.released.then(() => signal?.removeEventListener('abort', abort));
    course.lifeline.limit(timeout, `The peer did not answer the opening of ${quoted(machine.name)}`);
    try {
      // The speaker checks every step against the machine that was made from `S`.
      return (await course.lifeline.guard(this.propose(course, nonce, timeout))) as unknown as Opener<DialogueType<S>>;
    } catch (thrown) {
      throw course.failFor(thrown);
    }
  }

  /** Plays the second role of a dialogue. Returns a function that removes the handler. */
  on<S extends DialogueSpec>(type: DialogueType<S>, handler: DialogueHandler<NoInfer<S>>): () => void {
    const machine = machineOf(type, 'on()');
    if (typeof handler !== 'function' || this.registrations.has(machine.name)) {
      throw new PeerbusError('BAD_OPTION', `The dialogue ${quoted(machine.name)} takes one function as its handler.`);
    }
    // As in `open`.
    const registration = { machine, handler } as unknown as Registration;
    this.registrations.set(machine.name, registration);
    return () => {
      if (this.registrations.get(machine.name) === registration) this.registrations.delete(machine.name);
    };
  }

  /** As `verifyReceipt`, on this node's network. It also knows the signatures of the simulator. */
  verify<S extends DialogueSpec>(type: DialogueType<S>, bytes: Uint8Array): Receipt<S> {
    return this.services.notary.verify(machineOf(type, 'verify()'), bytes);
  }

  startup(): void {
    for (const { value, call } of this.plugins.methods(handlerMark)) this.on(value, call);
  }

  cleanup(): void {
    const error = new PeerbusError('NODE_CLOSED', 'The node closed during a dialogue.');
    for (const course of this.courses) course.stop(error);
  }

  /** @internal */
  @on(Open)
  protected async respond(stream: IncomingStream<wire.Opening.$Properties>, { peer }: Context): Promise<void> {
    const opening = new wire.Opening(stream.value);
    const channel = new Channel(stream);
    const running = peer.state(Running);
    let registration: Registration;
    try {
      registration = this.vet(opening, peer);
    } catch (thrown) {
      if (!(thrown instanceof PeerbusError)) throw thrown;
      await channel.write(FRAME.answer, wire.Answer.encode({ code: thrown.code, message: thrown.message }).finish());
      channel.close();
      return;
    }

    const theirs = new Uint8Array(opening.nonce);
    const nonce = this.random.bytes(NONCE_SIZE);
    const course = this.begin(registration.machine, peer, 1, theirs);
    course.attach(channel);
    channel.write(FRAME.answer, wire.Answer.encode({ nonce }).finish()).catch((thrown) => course.failFor(thrown));
    running.handlers++;
    this.handlers++;
    const fault = await this.play(course, registration, this.speakerOf(course, channel, nonce, theirs));
    running.handlers--;
    this.handlers--;
    // The core reports what is thrown here, but also resets the stream, which must not overtake the reason.
    await course.released;
    if (fault) throw fault.thrown;
  }

  /** @internal */
  @on(End)
  protected ended(end: wire.End.$Properties, { peer }: Context): Uint8Array {
    const name = bytesToHex(new Uint8Array(end.nonce ?? EMPTY));
    peer.state(Running).courses.get(name)?.endedByPeer(end);
    return EMPTY;
  }

  private async propose(course: Course, nonce: Uint8Array, timeout: number): Promise<Speaker> {
    const { machine, peer, lifeline } = course;
    const opening = { name: machine.name, fingerprint: fingerprintOf(machine, this.services.cryptography), nonce };
    const channel = new Channel(await peer.open(Open, opening, { timeout }));
    course.attach(channel);
    const header = await channel.header();
    if (header?.kind !== FRAME.answer) throw violation('the opening got no answer');
    const answer = parse(wire.Answer, await channel.payload(header, OVERHEAD));
    if (answer.code) course.endedByPeer(answer);
    if (lifeline.failure) throw lifeline.failure;
    if (answer.nonce.length !== NONCE_SIZE) throw violation('the answer has no nonce');
    return this.speakerOf(course, channel, nonce, new Uint8Array(answer.nonce));
  }

  /** The handler for an opening. Throws why there is none. */
  private vet({ name, fingerprint, nonce }: wire.Opening, peer: Peer): Registration {
    const { courses, handlers } = peer.state(Running);
    if (nonce.length !== NONCE_SIZE || courses.has(bytesToHex(nonce))) throw violation('the nonce is not fresh');
    const registration = this.registrations.get(name);
    if (!registration) throw new PeerbusError('NO_HANDLER', `It has no handler for ${quoted(name)}.`);
    if (!equalBytes(fingerprint, fingerprintOf(registration.machine, this.services.cryptography))) {
      throw new PeerbusError('DIALOGUE_MISMATCH', `It defines ${quoted(name)} otherwise. Use one definition.`);
    }
    checkLink(registration.machine, peer);
    if (handlers < this.maxPerPeer && this.handlers < this.maxTotal) return registration;
    const limit = handlers < this.maxPerPeer ? `maxTotal, ${this.maxTotal}` : `maxPerPeer, ${this.maxPerPeer}`;
    throw new PeerbusError('TOO_MANY_DIALOGUES', `Its ${limit}, is reached. Let a dialogue finish first.`);
  }

  /** Runs the handler. Gives what it threw, if that is a fault of its own. */
  private async play(
    course: Course,
    { handler }: Registration,
    speaker: Speaker,
  ): Promise<{ thrown: unknown } | undefined> {
    try {
      await handler(speaker);
      if (!course.isAtEnd) speaker.abort(`The handler returned in the state ${quoted(course.state.name)}.`);
    } catch (thrown) {
      if (thrown instanceof ReplyError) {
        speaker.abort(thrown.message);
      } else if (thrown && thrown === course.lifeline.failure) {
        this.log.debug({ peer: course.peer.id, err: thrown }, 'A dialogue failed');
      } else {
        if (!course.isAtEnd) speaker.abort(`The handler of ${quoted(course.machine.name)} failed. Its log says why.`);
        return { thrown };
      }
    }
    return undefined;
  }

  private begin(machine: Machine, peer: Peer, side: Side, nonce: Uint8Array): Course {
    const course = new Course(this.services.clock, machine, peer, side, nonce);
    const { courses } = peer.state(Running);
    const name = bytesToHex(nonce);
    courses.set(name, course);
    this.courses.add(course);
    course.released.then(() => {
      courses.delete(name);
      this.courses.delete(course);
    });
    return course;
  }

  private speakerOf(course: Course, channel: Channel, ownNonce: Uint8Array, theirNonce: Uint8Array): Speaker {
    const own = { id: this.node.id, nonce: ownNonce };
    const theirs = { id: course.peer.id, nonce: theirNonce };
    const parties = course.side === 0 ? ([own, theirs] as const) : ([theirs, own] as const);
    const transcript = new Transcript(this.services.cryptography, course.machine, parties);
    return new Speaker(this.services, course, channel, transcript);
  }
}

function checkLink({ name, steps }: Machine, peer: Peer): void {
  if (!peer.features.relayed || [...steps.values()].every(({ type }) => type?.relay ?? true)) return;
  const problem = `${quoted(name)} has a type with { relay: false }, and the link is relayed.`;
  throw new PeerbusError('UNSUPPORTED', problem, { peer: peer.id });
}
