import {
  Clock,
  type Context,
  inject,
  LocalNode,
  type Peer,
  PeerbusError,
  ReplyError,
  type TypeName,
} from '../../core.js';
import { messageOf } from '../../node/errors.js';
import { type Deferred, deferred } from '../../node/promises.js';
import { quoted } from '../../node/wording.js';
import { type Line, matches, show } from './script.js';

type Expectation = Extract<Line, { does: 'expect' }>;

/** A message that met an expectation, and the reply that it may get. */
interface Arrival {
  readonly value: unknown;
  readonly answer: Deferred<unknown>;
}

/** Options of `Performer`. */
export interface Part {
  readonly lines: readonly Line[];
  /** The id of the node under test. */
  readonly target: string;
  readonly ignore: ReadonlySet<TypeName>;
  readonly timeout: number;
}

/** The plugin that plays a script. Messages are judged as they arrive, also while the script is in a delay. */
export class Performer {
  /** Resolves when the last line has been played. Rejects on the first surprise before that. */
  readonly done = deferred();
  /** The first surprise, whenever it came. */
  failure: PeerbusError | undefined;

  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly arrivals = new Map<Expectation, Deferred<Arrival>>();
  private readonly unmet: Expectation[];
  private readonly answers = new WeakMap<Context, Promise<unknown>>();
  private began = false;

  constructor(private readonly part: Part) {
    this.unmet = part.lines.filter((line) => line.does === 'expect');
    for (const line of this.unmet) this.arrivals.set(line, deferred());
    const requests = new Map(this.unmet.flatMap(({ type }) => (type.kind === 'request' ? [[type.name, type]] : [])));
    for (const type of requests.values()) {
      this.node.on(type, (_, ctx) => this.answers.get(ctx) ?? Promise.reject(new ReplyError('Not in the script.')));
    }
  }

  peerConnect(peer: Peer): void {
    if (peer.id !== this.part.target || this.began) return;
    this.began = true;
    this.play(peer).then(this.done.resolve, (thrown) => this.fail(`could not go on: ${messageOf(thrown)}`));
  }

  receive(ctx: Context): void {
    if (ctx.peer.id !== this.part.target || ctx.kind === 'reply' || this.part.ignore.has(ctx.name)) return;
    try {
      this.judge(ctx);
    } catch (thrown) {
      this.fail(messageOf(thrown));
    }
  }

  peerDisconnect({ id }: Peer): void {
    const [next] = this.unmet;
    if (id === this.part.target && next) this.fail(`expected ${describe(next)}, but the link ended`);
  }

  private judge(ctx: Context): void {
    const [next] = this.unmet;
    const name = quoted(String(ctx.name));
    if (!next) throw new Error(`expected nothing more, but got ${name}`);
    if (!ctx.is(next.type)) throw new Error(`expected ${describe(next)}, but got ${name}`);
    const value = ctx.read(next.type);
    if (!matches(next.match, value)) throw new Error(`expected ${describe(next)}, but its value was ${show(value)}`);
    this.unmet.shift();
    const answer = deferred<unknown>();
    this.answers.set(ctx, answer.promise);
    // A request that gets no answer must not hold up the close.
    this.node.signal.addEventListener('abort', () => answer.reject(new ReplyError('The scripted peer has closed.')));
    this.arrivals.get(next)?.resolve({ value, answer });
  }

  private async play(peer: Peer): Promise<void> {
    let request: Arrival | undefined;
    for (const line of this.part.lines) {
      if (line.does === 'expect') request = await this.arrivalOf(line);
      else if (line.does === 'send') await peer.send(line.type, line.value);
      else if (line.does === 'delay') await this.clock.sleep(line.duration);
      else if (line.does === 'disconnect') await peer.disconnect(line.reason);
      else if (line.does === 'fail') request?.answer.reject(new ReplyError(line.message, line.data));
      else request?.answer.resolve(typeof line.value === 'function' ? line.value(request.value) : line.value);
    }
  }

  private async arrivalOf(line: Expectation): Promise<Arrival> {
    const { timeout } = this.part;
    const late = (): void => this.fail(`expected ${describe(line)}, but nothing came in ${timeout} ms`);
    const timer = this.clock.after(timeout, late);
    try {
      return await (this.arrivals.get(line) as Deferred<Arrival>).promise;
    } finally {
      timer.cancel();
    }
  }

  private fail(problem: string): void {
    this.failure ??= new PeerbusError('SCRIPT_FAILED', `The scripted peer ${problem}.`);
    this.done.reject(this.failure);
    for (const arrival of this.arrivals.values()) arrival.reject(this.failure);
  }
}

function describe({ type, match }: Expectation): string {
  const name = quoted(String(type.name));
  return match === undefined ? name : `${name} with ${typeof match === 'function' ? match : show(match)}`;
}
