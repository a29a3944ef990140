import { peerbus } from '#proto/blobs';
import { message, protobuf, request } from '../../src/core.js';
import { CHUNK_SIZE } from './tree.js';

/** The generated protobuf types. */
export import wire = peerbus.blobs;

/** The name that the plugin announces. */
export const NAME = 'blobs';

/** The most chunks in one `Want`. */
export const MAX_WANTED = 16;
/** The most runs in one `Offer`. */
export const MAX_RUNS = 2048;
/** Room for a proof, or for what surrounds a list. */
const OVERHEAD = 1024;

export const Query = request(`${NAME}/query`, protobuf(wire.Query), protobuf(wire.Offer), {
  maxSize: 8 * MAX_RUNS + OVERHEAD,
});

/** At normal priority, so that it does not wait behind the chunks that this node sends to the same peer. */
export const Want = request(`${NAME}/want`, protobuf(wire.Want), protobuf(wire.Sent), { maxSize: OVERHEAD });

/** A message and no reply, since even the reply to a `low` request outranks normal messages. */
export const Chunk = message(`${NAME}/chunk`, protobuf(wire.Chunk), {
  priority: 'low',
  maxSize: CHUNK_SIZE + OVERHEAD,
});

/** A `bytes` field, which protobufjs gives as an array when it is absent. */
export function bytesOf(field: unknown): Uint8Array {
  return field instanceof Uint8Array ? field : new Uint8Array(0);
}
