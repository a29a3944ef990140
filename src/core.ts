/** All that a plugin may import: the package's API without the default plugins. */

export { ByteQueue } from './connection/byte-queue.js';
export type { DatagramInlet, DatagramLane } from './connection/datagram-lane.js';
export type { Handshake, HandshakeContext, SecureChannel } from './connection/handshake.js';
export type {
  Arrival,
  Declaration,
  Detour,
  Failure,
  Greeting,
  Lane,
  Link,
  LinkBudget,
  LinkHost,
  LinkStream,
  LinkTransport,
  Payload,
  Probe,
  Signal,
} from './connection/link.js';
export type { LinkProtocol } from './connection/link-protocol.js';
export type { Pacer, Pacing } from './connection/pacer.js';
export { Pipe, type PipeReader } from './connection/pipe.js';
export type { Listener, Transport } from './connection/transport.js';
export { type Address, formatAddress, parseAddress, parseId } from './identity/address.js';
export { Identity } from './identity/identity.js';
export { mayDial, type Scope, scopeOf, sourceOf } from './identity/ip.js';
export type { Codec } from './message/codec.js';
export { type BinaryLayout, binary } from './message/codecs/binary.js';
export { bytes } from './message/codecs/bytes.js';
export { json } from './message/codecs/json.js';
export { msgpack } from './message/codecs/msgpack.js';
export { type ProtobufOptions, type ProtobufType, protobuf } from './message/codecs/protobuf.js';
export type { StructureOptions } from './message/codecs/structured.js';
export { text } from './message/codecs/text.js';
export type { Context, Handler, HandlerOptions } from './message/context.js';
export type { HandlerWrapper } from './message/router.js';
export {
  type Kind,
  type MessageOptions,
  type MessageType,
  message,
  type Priority,
  type RequestOptions,
  type RequestType,
  request,
  type StreamType,
  stream,
  type Type,
  type TypeName,
  type TypeOptions,
} from './message/types.js';
export { checkOptions, type OptionRule, rules } from './node/check-options.js';
export type { Cause, DisconnectCode, DisconnectReason } from './node/disconnect-reason.js';
export { Emitter } from './node/emitter.js';
export { systemServices } from './node/environment.js';
export { type ErrorCode, type ErrorDetails, PeerbusError, ReplyError } from './node/errors.js';
export type { AttemptEvent, DropEvent, Events, MessageEvent, NodeEvents } from './node/events.js';
export type { Limits } from './node/limits.js';
export { type BroadcastOptions, type BroadcastResult, type ConnectOptions, LocalNode } from './node/local-node.js';
export type { NodeOptions } from './node/options.js';
export type {
  ByteStream,
  Direction,
  IncomingStream,
  LinkFeatures,
  Peer,
  PeerStats,
  WaitOptions,
} from './node/peer.js';
export {
  type AddressEditor,
  type Delivery,
  type DeliveryOutcome,
  type Doorkeeper,
  type Resolver,
  Seams,
} from './node/seams.js';
export { type Rate, TokenBucket } from './node/token-bucket.js';
export { printable } from './node/wording.js';
export { concat } from './platform/bytes.js';
export { Clock, type Timer } from './platform/clock.js';
export {
  type Aead,
  type AgreementKey,
  Cryptography,
  type RunningHash,
  type SigningKey,
} from './platform/cryptography.js';
export { type DatagramReceiver, type DatagramSocket, Datagrams, type Endpoint } from './platform/datagrams.js';
export type { CreateKeyOptions, KeyPair, ReadKeyOptions } from './platform/disk.js';
export { createKeyFile, readKeyFile } from './platform/key-access.js';
export { Logger } from './platform/logger.js';
export type { LoggerOption } from './platform/loggers.js';
export { Random } from './platform/random.js';
export { Store, type StoreRange, type StoreWrite, type StoreWriteOptions } from './platform/store.js';
/** @internal */
export { decodeTextFile } from './platform/text-file.js';
export { type Configured, configure, type PluginEntry } from './plugin/configure.js';
export { on, type PluginOptions, plugin } from './plugin/decorators.js';
export type { Hooks, Verdict } from './plugin/hooks.js';
export { inject, type Token } from './plugin/inject.js';
export {
  type DecoratorOf,
  type MethodDecoratorOptions,
  type MethodMark,
  methodDecorator,
} from './plugin/method-decorator.js';
export { type MarkedMethod, type PluginInfo, Plugins } from './plugin/plugins.js';
