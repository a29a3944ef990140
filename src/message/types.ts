import { checkOptions, rules } from '../node/check-options.js';
import { PeerbusError } from '../node/errors.js';
import { MAX_MESSAGE_SIZE } from '../node/limits.js';
import { quoted } from '../node/wording.js';
import type { Codec } from './codec.js';
import { msgpack } from './codecs/msgpack.js';

/** The longest name of a type or a codec, in UTF-16 code units. */
export const MAX_NAME_LENGTH = 256;
const MIN_OPCODE = 1000;
const MAX_OPCODE = 2 ** 32 - 1;

/** A string, or an opcode of 1000 or more. */
export type TypeName = string | number;

/** Which of a link's three lanes a type travels on. Order holds within a lane. */
export type Priority = 'high' | 'normal' | 'low';

/** Options that every kind of type takes. */
export interface TypeOptions {
  /** Default `'normal'`. */
  readonly priority?: Priority | undefined;
  /** The largest encoded value, before compression. It bounds replies too. Default `limits.maxMessageSize`. */
  readonly maxSize?: number | undefined;
  /** Compresses each value that shrinks by it. Default `false`. */
  readonly compress?: boolean | undefined;
  /** `false` keeps the type off relayed links. Default `true`. */
  readonly relay?: boolean | undefined;
}

/** Options of `message`. */
export interface MessageOptions extends TypeOptions {
  /** May flow before the peer is admitted, and waits in a small queue for `peer.next`. Default `false`. */
  readonly admission?: boolean | undefined;
  /** May be published through the network, and so reach a handler from an author other than the peer. */
  readonly gossip?: boolean | undefined;
  /** May travel unreliably where the link can. Default `false`. */
  readonly datagram?: boolean | undefined;
}

/** Options of `request`. */
export interface RequestOptions extends TypeOptions {
  /** May flow before the peer is admitted. Default `false`. */
  readonly admission?: boolean | undefined;
  /** Milliseconds to wait for the reply. Default `limits.requestTimeout`. */
  readonly timeout?: number | undefined;
}

/** What a message is: one-way, a request, the opening of a stream, or the reply to a request. */
export type Kind = 'message' | 'request' | 'stream' | 'reply';

/** What all types have in common. */
export interface Type<T = unknown, K extends Kind = Kind> {
  readonly kind: K;
  readonly name: TypeName;
  readonly codec: Codec<T>;
  readonly priority: Priority;
  readonly maxSize: number | undefined;
  readonly compress: boolean;
  readonly relay: boolean;
  readonly admission: boolean;
  readonly gossip: boolean;
  readonly datagram: boolean;
  readonly timeout: number | undefined;
  /** On a request type, the type of its replies, for `ctx.is` and `ctx.read` in a `validate` hook. */
  readonly reply: Type<unknown, 'reply'> | undefined;
}

/** A one-way message, made by `message`. */
export interface MessageType<T = unknown> extends Type<T, 'message'> {}

/** A request and its reply, made by `request`. */
export interface RequestType<T = unknown, R = unknown> extends Type<T, 'request'> {
  readonly reply: Type<R, 'reply'>;
}

/** A two-way byte stream that opens with a value, made by `stream`. */
export interface StreamType<T = unknown> extends Type<T, 'stream'> {}

const COMMON_RULES = {
  priority: rules.oneOf('high', 'normal', 'low'),
  maxSize: rules.integer(0, MAX_MESSAGE_SIZE),
  compress: rules.boolean,
  relay: rules.boolean,
};

/** Defines a one-way message. The codec defaults to `msgpack()`. */
export function message<T = unknown>(
  name: TypeName,
  codec: Codec<T> = msgpack<T>(),
  options: MessageOptions = {},
): MessageType<T> {
  const flags = { admission: rules.boolean, gossip: rules.boolean, datagram: rules.boolean };
  checkOptions(checkedName(name), options, { ...COMMON_RULES, ...flags });
  return define('message', name, codec, options, undefined);
}

/** Defines a request and its reply. Both codecs default to `msgpack()`. */
export function request<T = unknown, R = unknown>(
  name: TypeName,
  codec: Codec<T> = msgpack<T>(),
  replyCodec: Codec<R> = msgpack<R>(),
  options: RequestOptions = {},
): RequestType<T, R> {
  checkOptions(checkedName(name), options, { ...COMMON_RULES, admission: rules.boolean, timeout: rules.duration });
  return define('request', name, codec, options, define('reply', name, replyCodec, options, undefined));
}

/** Defines a stream. The codec is that of its opening value, and defaults to `msgpack()`. */
export function stream<T = unknown>(
  name: TypeName,
  codec: Codec<T> = msgpack<T>(),
  options: TypeOptions = {},
): StreamType<T> {
  checkOptions(checkedName(name), options, COMMON_RULES);
  return define('stream', name, codec, options, undefined);
}

/** Throws `BAD_OPTION` unless `type` is of the kind that `action` needs. Plain JavaScript has no compiler to say so. */
export function checkKind(type: Type | undefined, kind: Kind, action: string): void {
  if (type?.kind === kind) return;
  const given = type?.kind === undefined ? 'something else' : `the ${type.kind} type ${quoted(type.name)}`;
  throw new PeerbusError('BAD_OPTION', `${action} takes a type made by ${kind}(), but was given ${given}.`);
}

/** Whether `name` is one that a type may have. */
export function isTypeName(name: unknown): name is TypeName {
  if (typeof name === 'string') return name !== '' && name.length <= MAX_NAME_LENGTH;
  return rules.integer(MIN_OPCODE, MAX_OPCODE).test(name);
}

function checkedName(name: TypeName): string {
  if (isTypeName(name)) return `the type ${quoted(name)}`;
  throw new PeerbusError(
    'BAD_OPTION',
    `A type is named by a string of 1 to ${MAX_NAME_LENGTH} characters, or by an opcode from ${MIN_OPCODE} to ` +
      `${MAX_OPCODE}, not by ${quoted(String(name))}.`,
  );
}

function checkCodec(name: TypeName, codec: Codec<unknown>): void {
  const named = typeof codec?.name === 'string' && isTypeName(codec.name);
  if (named && typeof codec.encode === 'function' && typeof codec.decode === 'function') return;
  let advice = typeof codec === 'function' ? 'Call it: write json(), not json.' : 'Options come after the codecs.';
  if ('~standard' in Object(codec)) advice = 'A schema goes inside one: write msgpack(schema) or json(schema).';
  throw new PeerbusError(
    'BAD_OPTION',
    `The codec of ${quoted(name)} must be { name, encode, decode }, with a name of at most ${MAX_NAME_LENGTH} ` +
      `characters. ${advice}`,
  );
}

/** Every type has every field, so that the message path sees objects of one shape. */
function define<T, K extends Kind, Reply extends Type<unknown, 'reply'> | undefined>(
  kind: K,
  name: TypeName,
  codec: Codec<T>,
  options: MessageOptions & RequestOptions,
  reply: Reply,
): Type<T, K> & { readonly reply: Reply } {
  checkCodec(name, codec);
  return Object.freeze({
    kind,
    name,
    codec,
    priority: options.priority ?? 'normal',
    maxSize: options.maxSize,
    compress: options.compress ?? false,
    relay: options.relay ?? true,
    admission: options.admission ?? false,
    gossip: options.gossip ?? false,
    datagram: options.datagram ?? false,
    timeout: options.timeout,
    reply,
  });
}
