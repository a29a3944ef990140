import { PeerbusError } from './errors.js';
import { printable, shortId } from './wording.js';

/** The reasons that the core gives for the end of a link. `docs/errors.md` explains each. */
type CoreDisconnectCode =
  | 'CLOSE_TIMEOUT'
  | 'CONNECTION_LOST'
  | 'DISCONNECTED'
  | 'DUPLICATE'
  | 'IDLE'
  | 'MEMORY_LIMIT'
  | 'NODE_CLOSED'
  | 'PROTOCOL_ERROR'
  | 'REFUSED'
  | 'REPLACED'
  | 'TIMEOUT'
  | 'TOO_MANY_PEERS';

/** A core reason, or one of a plugin's own. */
export type DisconnectCode = CoreDisconnectCode | (string & {});

/** A code for programs and a message for people. */
export interface Cause {
  readonly code: DisconnectCode;
  readonly message: string;
}

/** Why a link ended. */
export interface DisconnectReason extends Cause {
  /** Whether the peer gave this reason. If so, `code` and `message` are its words, made printable. */
  readonly remote: boolean;
  /** Whether the peer confirmed that it had started a handler for every message sent to it. */
  readonly drained: boolean;
}

/** A reason that reads well in a template string too. */
class Reason implements DisconnectReason {
  constructor(
    readonly code: DisconnectCode,
    readonly message: string,
    readonly remote: boolean,
    readonly drained: boolean,
  ) {}

  toString(): string {
    return `${this.code}: ${this.message}`;
  }
}

/** The reason that a link ended. */
export function disconnectReason({ code, message }: Cause, remote: boolean, drained: boolean): DisconnectReason {
  return Object.freeze(new Reason(code, message, remote, drained));
}

/** The cause in what a user gave to `disconnect` or `abort`. */
export function causeFrom(given: string | Cause | undefined): Cause {
  if (typeof given === 'object' && given !== null) {
    return { code: String(given.code ?? 'DISCONNECTED'), message: String(given.message ?? '') };
  }
  return { code: 'DISCONNECTED', message: String(given ?? 'The application ended the link.') };
}

/** A cause that came from a peer, made safe to show. */
export function printableCause({ code, message }: Cause): Cause {
  return { code: printable(code, 64), message: printable(message, 1024) };
}

/**
 * The error for work that the end of a link cut short. Every link makes these, wanted or not. Their stack would show
 * only the core reading a frame, and capturing it is most of their cost, so they have none.
 */
export function peerClosed(id: string, cause: Cause): PeerbusError {
  const message = `The link to ${shortId(id)} has ended (${cause.code}: ${cause.message})`;
  const stackLimit: unknown = Reflect.get(Error, 'stackTraceLimit');
  Reflect.set(Error, 'stackTraceLimit', 0);
  const error = new PeerbusError('PEER_CLOSED', message, { peer: id, cause });
  Reflect.set(Error, 'stackTraceLimit', stackLimit);
  return error;
}
