import { Decoder, Encoder } from '@msgpack/msgpack';
import { type Codec, msgpack, protobuf } from 'peerbus';
import protobufjs from 'protobufjs';

/** A small object, such as a game sends. */
export interface Move {
  readonly id: number;
  readonly player: string;
  readonly x: number;
  readonly y: number;
  readonly running: boolean;
}

/** The value that is sent. */
export const MOVE: Move = { id: 48_213, player: 'north-7', x: 103.25, y: -47.5, running: true };

const SCHEMA = `syntax = "proto3";
  message Move { uint32 id = 1; string player = 2; double x = 3; double y = 4; bool running = 5; }`;
const MoveType = protobufjs.parse(SCHEMA).root.lookupType('Move');
const encoder = new Encoder();
const decoder = new Decoder();

interface Format {
  /** As peerbus has it, with its checks. */
  readonly codec: Codec<Move>;
  /** The library under it, called directly. */
  readonly library: { encode(move: Move): Uint8Array; decode(bytes: Uint8Array): unknown };
}

/** The ways to encode a move. */
export const FORMATS: Readonly<Record<'msgpack' | 'protobuf', Format>> = {
  msgpack: {
    codec: msgpack<Move>(),
    library: { encode: (move) => encoder.encode(move), decode: (bytes) => decoder.decode(bytes) },
  },
  protobuf: {
    codec: protobuf<Move>(MoveType),
    library: { encode: (move) => MoveType.encode(move).finish(), decode: (bytes) => MoveType.decode(bytes) },
  },
};

/** The name of one of them. */
export type FormatName = keyof typeof FORMATS;
