import { PeerbusError } from '../node/errors.js';
import { formatBytes } from '../node/wording.js';
import { msgpack } from './codecs/msgpack.js';

/** A longer message of a failure is cut, by its sender and its receiver. */
export const MAX_FAILURE_TEXT = 4096;
/** With its message, it fits the allowance that every failure has, whatever the limit of its type. */
const MAX_DATA_SIZE = 48 * 1024;

const codec = msgpack();

/** The `data` of a `ReplyError` on its way out. Throws if it cannot go. */
export function encodeFailureData(data: unknown): Uint8Array | undefined {
  const bytes = data === undefined ? undefined : codec.encode(data);
  if (!bytes || bytes.length <= MAX_DATA_SIZE) return bytes;
  const sizes = `${formatBytes(bytes.length)}, over the limit of ${formatBytes(MAX_DATA_SIZE)}`;
  throw new PeerbusError('MESSAGE_TOO_LARGE', `The data of a ReplyError is ${sizes}. Put large results in the reply.`);
}

/** The same on its way in. Data that will not decode is left out, since the failure itself matters more. */
export function decodeFailureData(bytes: Uint8Array | undefined): unknown {
  try {
    return bytes?.length ? codec.decode(bytes) : undefined;
  } catch {
    return undefined;
  }
}
