/** The codes that the core raises. `docs/errors.md` explains each. */
type CoreErrorCode =
  | 'ABORTED'
  | 'BAD_ADDRESS'
  | 'BAD_KEY_FILE'
  | 'BAD_OPTION'
  | 'BAD_PLUGIN'
  | 'CODEC_MISMATCH'
  | 'DATA_DIR_DAMAGED'
  | 'DATA_DIR_LOCKED'
  | 'DATA_DIR_UNUSABLE'
  | 'DECODE_FAILED'
  | 'DEPENDENCY_CYCLE'
  | 'DIAL_FAILED'
  | 'ENCODE_FAILED'
  | 'FORMAT_TOO_NEW'
  | 'HANDLER_FAILED'
  | 'HANDSHAKE_FAILED'
  | 'KEY_FILE_EXISTS'
  | 'KEY_NOT_ENCRYPTED'
  | 'LISTEN_FAILED'
  | 'MESSAGE_TOO_LARGE'
  | 'NODE_CLOSED'
  | 'NOT_ADMITTED'
  | 'NOT_STARTED'
  | 'NO_HANDLER'
  | 'PASSPHRASE_NEEDED'
  | 'PEER_CLOSED'
  | 'PEER_STALLED'
  | 'PLUGIN_FAILED'
  | 'PROTOCOL_ERROR'
  | 'REFUSED'
  | 'REMOTE_ERROR'
  | 'SEND_BUFFER_FULL'
  | 'STORE_FAILED'
  | 'STREAM_RESET'
  | 'TIMEOUT'
  | 'TOO_MANY_STREAMS'
  | 'TOO_MANY_TYPES'
  | 'UNSUPPORTED'
  | 'WRONG_NETWORK'
  | 'WRONG_PASSPHRASE'
  | 'WRONG_PEER';

/** A core code, or one of a plugin's own. */
export type ErrorCode = CoreErrorCode | (string & {});

/** What a `PeerbusError` may carry beside its code and message. */
export interface ErrorDetails {
  cause?: unknown;
  /** The `data` of the `ReplyError` that the peer's handler threw. */
  data?: unknown;
  /** The id of the peer concerned. */
  peer?: string | undefined;
}

/** Every failure that peerbus reports. Branch on `code`; the message is for people. */
export class PeerbusError extends Error {
  readonly code: ErrorCode;
  /** On a `REMOTE_ERROR`, the `data` of the `ReplyError` that the peer's handler threw. */
  declare readonly data?: unknown;
  /** The id of the peer concerned, where there is one. */
  declare readonly peer?: string;

  constructor(code: ErrorCode, message: string, { cause, data, peer }: ErrorDetails = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    if (data !== undefined) this.data = data;
    if (peer !== undefined) this.peer = peer;
  }
}
PeerbusError.prototype.name = 'PeerbusError';

/** Thrown by a request handler to tell the caller why. Any other error's text stays in the local log. */
export class ReplyError extends Error {
  /** @param data Any value that `msgpack()` can carry. The caller finds it on its error's `data`. */
  constructor(
    message: string,
    readonly data?: unknown,
  ) {
    super(message);
  }
}
ReplyError.prototype.name = 'ReplyError';

/** The message of anything that was thrown. */
export function messageOf(thrown: unknown): string {
  if (thrown instanceof Error) return thrown.message;
  return typeof thrown === 'object' && thrown !== null ? 'an object that is no Error' : String(thrown);
}

/** Passes a `PeerbusError` through, and wraps anything else as `${what}: ${its message}`. */
export function coded(thrown: unknown, code: ErrorCode, what: string): PeerbusError {
  if (thrown instanceof PeerbusError) return thrown;
  return new PeerbusError(code, `${what}: ${messageOf(thrown)}`, { cause: thrown });
}

/** The error for a wait that `signal` ended. A reason that is already coded, such as a timeout, is kept. */
export function abortError(signal: AbortSignal, what: string): PeerbusError {
  return coded(signal.reason, 'ABORTED', `${what} was aborted`);
}
