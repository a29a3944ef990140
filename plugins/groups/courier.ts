import { type MessageType, type Peer, PeerbusError, ReplyError, type RequestType, type Type } from '../../src/core.js';
import { quoted } from '../primitives/index.js';
import type { GroupContext } from './group.js';
import type { Handlers } from './handlers.js';
import type { Outcome } from './round.js';
import type { Services } from './services.js';
import type { Answer, Envelope } from './wire.js';

/** Failures after which a member may still answer. Any other is its answer. */
const SILENCES = new Set(['ABORTED', 'NODE_CLOSED', 'PEER_CLOSED', 'PEER_STALLED', 'SEND_BUFFER_FULL', 'TIMEOUT']);
const NO_BYTES = new Uint8Array(0);

/** Puts one group's values in envelopes, and takes them to their handlers. */
export class Courier {
  constructor(
    private readonly services: Services,
    private readonly fingerprint: Uint8Array,
    private readonly handlers: Handlers,
  ) {}

  wrap<T>(type: MessageType<T> | RequestType<T>, value: T): Envelope {
    const named = typeof type.name === 'string' ? { name: type.name } : { opcode: type.name };
    return { fingerprint: this.fingerprint, ...named, codec: type.codec.name, value: this.encode(type, value) };
  }

  /** Runs the handler of an envelope, if it has one. */
  async open(envelope: Envelope, kind: 'message' | 'request', ctx: GroupContext): Promise<Answer> {
    return this.unwrap(envelope, kind, ctx)?.() ?? {};
  }

  /** Sends a round's request to a peer. */
  async ask<R>(
    peer: Peer,
    type: RequestType<unknown, R>,
    envelope: Envelope,
    options: { timeout: number; signal: AbortSignal },
  ): Promise<Outcome<R>> {
    try {
      return this.outcomeOf(
        type,
        await peer.request(this.services.carriers.like(type).round, envelope, options),
        peer.id,
      );
    } catch (error) {
      if (error instanceof PeerbusError && SILENCES.has(error.code)) return undefined;
      throw error;
    }
  }

  /** Asks this node itself, which fails as a peer would. */
  async askSelf<R>(type: RequestType<unknown, R>, envelope: Envelope, ctx: GroupContext): Promise<Outcome<R>> {
    const { id } = this.services.node;
    // The handler must not run inside the call that begins the round.
    await Promise.resolve();
    const handle = this.unwrap(envelope, 'request', ctx);
    const answer = await handle?.().catch((cause) => {
      const told = cause instanceof ReplyError ? cause : undefined;
      if (!told) this.services.log.error({ err: cause }, "This node's own handler failed in a round.");
      throw new PeerbusError('REMOTE_ERROR', told?.message ?? 'The handler failed.', {
        cause,
        data: told?.data,
        peer: id,
      });
    });
    return answer && this.outcomeOf(type, answer, id);
  }

  /** Decodes an envelope's value, and gives the call of its handler, if it has one. */
  private unwrap(
    envelope: Envelope,
    kind: 'message' | 'request',
    ctx: GroupContext,
  ): (() => Promise<Answer>) | undefined {
    const found = this.handlers.find(envelope.name || (envelope.opcode ?? 0));
    if (found?.type.kind !== kind) return undefined;
    const { type, handler } = found;
    const value = this.decode(type, envelope, ctx.group.members[ctx.from]);
    return async () => {
      const result = await handler(value, ctx);
      return type.reply ? { handled: true, codec: type.reply.codec.name, value: this.encode(type.reply, result) } : {};
    };
  }

  private outcomeOf<R>(type: RequestType<unknown, R>, answer: Answer, id: string): Outcome<R> {
    return answer.handled ? { reply: this.decode(type.reply, answer, id) } : undefined;
  }

  private encode<T>(type: Type<T>, value: T): Uint8Array {
    const { seams, carriers } = this.services;
    const bytes = seams.encode(type, value);
    if (bytes.length <= carriers.maxSize) return bytes;
    const problem = `${quoted(type.name)} is ${bytes.length} B, over the ${carriers.maxSize} B of a group's message`;
    throw new PeerbusError('MESSAGE_TOO_LARGE', `${problem}. Raise the option 'maxSize' of Groups on every member.`);
  }

  private decode<T>(type: Type<T>, { codec, value }: Envelope | Answer, id: string | undefined): T {
    return this.services.seams.decode(type, value ?? NO_BYTES, codec ?? '', id);
  }
}
