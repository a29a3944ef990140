import { type Peer, PeerbusError } from '../../src/core.js';
import { equalBytes } from '../primitives/index.js';
import { IncomingBody, OutgoingBody, type Passage } from './body.js';
import type { Channel, Header } from './channel.js';
import type { Course, Services } from './course.js';
import { quoted, type Side, type Step } from './definition.js';
import { Latch } from './lifeline.js';
import { entryOf, type Receipt } from './receipt.js';
import { isBodySource, Source } from './source.js';
import { type Digest, NO_BODY, type Transcript } from './transcript.js';
import { EMPTY, FRAME, OVERHEAD, parse, violation, wire } from './wire.js';

/** A step of the peer's that has passed every check. No more is read until it is over. */
interface Arrival {
  readonly step: Step;
  /** Its encoded value, or its signature. */
  readonly bytes: Uint8Array;
  readonly value: unknown;
  readonly over: Latch;
}

/** What `receive` gives. */
interface Heard {
  readonly step: string;
  readonly value: unknown;
  readonly body: ReadableStream<Uint8Array> | undefined;
}

/** The `Dialogue` that applications hold. It takes this end's steps, and checks the peer's. */
export class Speaker {
  readonly peer: Peer;
  readonly role: string;
  readonly done: Promise<void>;
  readonly signal: AbortSignal;

  private readonly other: Side;
  private arrival = new Latch<Arrival>();
  /** What must finish before another call, to complete "while …". */
  private busy: string | undefined;
  /** A receipt that the application has received, and has yet to sign. */
  private offer: Arrival | undefined;
  private outgoing: OutgoingBody | undefined;
  private countersigned: ((signature: Uint8Array) => void) | undefined;

  constructor(
    private readonly services: Services,
    private readonly course: Course,
    private readonly channel: Channel,
    private readonly transcript: Transcript,
  ) {
    this.peer = course.peer;
    this.role = course.machine.roles[course.side];
    this.done = course.done;
    this.signal = course.lifeline.signal;
    this.other = course.side === 0 ? 1 : 0;
    course.watch();
    this.listen().catch((thrown) => {
      course.failFor(thrown);
      if (!course.lifeline.failure) course.drop();
    });
  }

  get state(): string {
    return this.course.state.name;
  }

  async send(name: string, value: unknown, body?: unknown): Promise<void> {
    const step = this.stepOf(name);
    if (!step.type) throw new PeerbusError('BAD_OPTION', `${quoted(name)} is a receipt. Take it with sign().`);
    if (step.body ? !isBodySource(body) : body !== undefined) {
      const needed = step.body ? 'a body: bytes, an unlocked ReadableStream, or an iterable of bytes' : 'no body';
      throw new PeerbusError('BAD_OPTION', `The step ${quoted(name)} takes ${needed}.`);
    }
    const source = isBodySource(body) ? new Source(body) : undefined;
    try {
      this.checkTurn(step);
      const bytes = this.services.seams.encode(step.type, value);
      await this.attempt(() => this.speak(step, bytes, source));
    } catch (thrown) {
      // After a mistake that leaves the dialogue as it was, the source can be given again.
      if (this.course.lifeline.failure) source?.cancel().catch(() => {});
      throw thrown;
    }
  }

  async receive(...expected: string[]): Promise<Heard> {
    for (const name of expected) this.stepOf(name);
    const arrival = await this.take(expected);
    const { step, bytes, value, over } = arrival;
    if (!step.type) {
      this.offer = arrival;
      this.busy = 'a receipt waits to be signed';
    } else if (step.body) {
      return { step: step.name, value, body: this.bodyOf(arrival) };
    } else {
      this.complete(step, bytes, NO_BODY, false);
      over.open();
    }
    return { step: step.name, value, body: undefined };
  }

  async sign(name: string): Promise<Receipt> {
    const step = this.stepOf(name);
    if (step.type) throw new PeerbusError('BAD_OPTION', `${quoted(name)} is no receipt. Take it with send().`);
    if (step.by === this.course.side) return this.signFirst(step);

    const { bytes, over } = this.offer?.step === step ? this.offer : await this.take([name]);
    this.offer = undefined;
    return this.attempt(async () => {
      const own = this.services.notary.sign(this.transcript, step, this.course.side);
      // The receipt is whole, and is this end's to keep even if its signature is lost on the way.
      this.channel.write(FRAME.countersign, own).catch((thrown) => this.course.failFor(thrown));
      const receipt = this.conclude(step, own, bytes);
      over.open();
      return receipt;
    });
  }

  abort(reason: string = 'The application aborted the dialogue.'): void {
    this.course.fail(new PeerbusError('DIALOGUE_ABORTED', String(reason)));
  }

  private speak(step: Step, bytes: Uint8Array, source: Source | undefined): Promise<void> {
    this.transcript.checkRoom(step, bytes);
    const written = this.writeStep(step, bytes);
    if (!source) {
      this.complete(step, bytes, NO_BODY, true);
      return written;
    }
    this.busy = 'a body is being sent';
    this.outgoing = new OutgoingBody(this.passageOf(step), (digest) => this.complete(step, bytes, digest, false));
    return this.outgoing.send(source, written);
  }

  private async signFirst(step: Step): Promise<Receipt> {
    const { notary } = this.services;
    this.checkTurn(step);
    return this.attempt(async () => {
      this.transcript.checkRoom(step, EMPTY);
      const own = notary.sign(this.transcript, step, this.course.side);
      const receipt = new Latch<Receipt>();
      this.busy = "a receipt waits for the peer's signature";
      this.countersigned = (theirs) => {
        notary.check(this.transcript, step, this.other, theirs);
        receipt.open(this.conclude(step, own, theirs));
      };
      await this.writeStep(step, own);
      return receipt.opened;
    });
  }

  private conclude(step: Step, own: Uint8Array, theirs: Uint8Array): Receipt {
    const { machine, side } = this.course;
    this.complete(step, entryOf(step).value, NO_BODY, step.by !== side);
    return this.services.notary.issue(machine, this.transcript, side === 0 ? [own, theirs] : [theirs, own]);
  }

  private complete(step: Step, value: Uint8Array, digest: Digest, spokeLast: boolean): void {
    this.busy = this.outgoing = this.countersigned = undefined;
    this.transcript.add({ step: step.name, value, ...digest });
    this.course.advance(step, spokeLast);
  }

  /** Waits for the peer's next step. */
  private async take(expected: string[]): Promise<Arrival> {
    this.checkTurn(undefined);
    this.busy = 'a step is being received';
    const arrival = await this.course.lifeline.guard(this.arrival.opened);
    this.arrival = new Latch();
    const { name } = arrival.step;
    if (expected.length === 0 || expected.includes(name)) return arrival;
    const problem = `The ${this.role} waited for ${expected.map(quoted).join(' or ')}, and got ${quoted(name)}.`;
    throw this.course.fail(new PeerbusError('DIALOGUE_ABORTED', problem));
  }

  private bodyOf({ step, bytes, over }: Arrival): ReadableStream<Uint8Array> {
    const { course, signal } = this;
    const body = new IncomingBody(this.passageOf(step), this.services.clock, course.state.timeout);
    this.busy = 'a body has not been read to its end';
    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
      const next = await this.attempt(() => body.read());
      if (next instanceof Uint8Array) return controller.enqueue(next);
      this.channel.write(FRAME.bodyRead).catch((thrown) => course.failFor(thrown));
      this.complete(step, bytes, next, false);
      over.open();
      controller.close();
    };
    const cancel = (): void => this.abort(`The ${this.role} cancelled the body of ${quoted(step.name)}.`);
    const start = (controller: ReadableStreamDefaultController<Uint8Array>): void => {
      const listener = (): void => controller.error(signal.reason);
      signal.addEventListener('abort', listener);
      over.opened.then(() => signal.removeEventListener('abort', listener));
    };
    return new ReadableStream({ start, pull, cancel }, { highWaterMark: 0 });
  }

  /** Reads the peer's frames until it closes its stream. */
  private async listen(): Promise<void> {
    const { channel, course } = this;
    for (let header = await channel.header(); header; header = await channel.header()) {
      if (course.lifeline.failure) return;
      if (header.kind === FRAME.step) {
        const arrival = await this.readStep(header);
        course.lifeline.touch();
        this.arrival.open(arrival);
        await course.lifeline.guard(arrival.over.opened);
      } else {
        this.hear(header.kind, await channel.payload(header, OVERHEAD));
      }
    }
    if (!course.isAtEnd) throw violation(`the stream ended in the state ${quoted(this.state)}`);
    course.closed();
  }

  private hear(kind: number, payload: Uint8Array): void {
    if (kind === FRAME.progress && this.outgoing) this.outgoing.progressed(parse(wire.Progress, payload).read);
    else if (kind === FRAME.bodyRead && this.outgoing) this.outgoing.confirmed();
    else if (kind === FRAME.countersign && this.countersigned) this.countersigned(new Uint8Array(payload));
    else throw violation(`a frame of kind ${kind} came in the state ${quoted(this.state)}`);
  }

  private async readStep(header: Header): Promise<Arrival> {
    const { state, machine } = this.course;
    const { seams, notary, maxMessageSize } = this.services;
    const who = `The ${machine.roles[this.other]}`;
    if (state.turn !== this.other) throw this.outOfTurn(`${who} took a step`);
    const limit = Math.max(
      ...Array.from(state.steps.values(), ({ type }) => (type ? (type.maxSize ?? maxMessageSize) : 0)),
    );
    if (header.length > limit + OVERHEAD) {
      const problem = `${who} sent a step of ${header.length} B, over the limit of ${limit} B`;
      throw new PeerbusError('MESSAGE_TOO_LARGE', `${problem}. Give its type a maxSize, or send a body.`);
    }

    const frame = parse(wire.Step, await this.channel.payload(header, limit + OVERHEAD));
    const step = state.steps.get(frame.name);
    // A step that was sent too early can arrive when its turn has come. It then follows another transcript.
    if (!step || !equalBytes(frame.previous, this.transcript.hash))
      throw this.outOfTurn(`${who} took ${quoted(frame.name)}`);
    const { type } = step;
    const bytes = new Uint8Array(frame.value);
    this.transcript.checkRoom(step, type ? bytes : EMPTY);
    if (!type) notary.check(this.transcript, step, this.other, bytes);
    // A codec may return a view of what it is given, and the application may change that.
    const value = type && seams.decode(type, new Uint8Array(bytes), type.codec.name, this.peer.id);
    return { step, bytes, value, over: new Latch() };
  }

  private writeStep({ name }: Step, value: Uint8Array): Promise<void> {
    return this.channel.write(FRAME.step, wire.Step.encode({ name, previous: this.transcript.hash, value }).finish());
  }

  /** Runs `work`, whose failure ends the dialogue. */
  private async attempt<T>(work: () => Promise<T>): Promise<T> {
    const { lifeline } = this.course;
    if (lifeline.failure) throw lifeline.failure;
    try {
      return await lifeline.guard(work());
    } catch (thrown) {
      throw this.course.failFor(thrown);
    }
  }

  /** Ends the dialogue unless this end may take `step` now; or, without one, may wait for the peer's. */
  private checkTurn(step: Step | undefined): void {
    const { state, side, lifeline } = this.course;
    if (lifeline.failure) throw lifeline.failure;
    const allowed = step ? state.turn === side && state.steps.has(step.name) : state.turn === this.other;
    if (allowed && !this.busy) return;
    const deed = `The ${this.role} ${step ? `took ${quoted(step.name)}` : 'waited for a step'}`;
    throw this.course.fail(this.outOfTurn(this.busy ? `${deed}, while ${this.busy},` : deed));
  }

  private outOfTurn(deed: string): PeerbusError {
    const { state, machine } = this.course;
    const steps = Array.from(state.steps.keys(), quoted).join(' or ');
    const rule =
      state.turn === undefined ? 'that is an end' : `there the ${machine.roles[state.turn]} may take ${steps}`;
    const problem = `${deed} out of turn, in the state ${quoted(state.name)} of ${quoted(machine.name)}`;
    return new PeerbusError('OUT_OF_TURN', `${problem}: ${rule}.`, { peer: this.peer.id });
  }

  private stepOf(name: string): Step {
    const { machine } = this.course;
    const step = machine.steps.get(name);
    if (step) return step;
    const known = Array.from(machine.steps.keys(), quoted).join(', ');
    throw new PeerbusError('BAD_OPTION', `${quoted(machine.name)} has no step ${quoted(name)}. It has ${known}.`);
  }

  private passageOf(step: Step): Passage {
    const { channel, course, services } = this;
    return { step, channel, lifeline: course.lifeline, hash: services.cryptography.runningSha256() };
  }
}
