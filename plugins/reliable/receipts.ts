import { msgpack, PeerbusError, printable, ReplyError } from '../../src/core.js';
import { attempt, shortId } from '../primitives/index.js';
import { Outcome, type Receipt } from './wire.js';

const MAX_TEXT = 1000;
const MAX_DATA = 2048;
const DATA = msgpack();
const UNREADABLE = ['DECODE_FAILED', 'CODEC_MISMATCH', 'MESSAGE_TOO_LARGE'] as const;

/** Why an entry failed, by the code that its sender gets. */
const REASONS = {
  REMOTE_ERROR: 'its handler failed',
  NO_HANDLER: 'there is no handler for it',
  REFUSED: 'a validate hook refused it',
  DECODE_FAILED: 'it would not decode',
  CODEC_MISMATCH: 'the receiver defines its type otherwise',
  MESSAGE_TOO_LARGE: "it is over the receiver's size limit",
  EXPIRED: 'it expired while it waited for its handler',
} as const;

/** The receipt for what a delivery threw. As with a request, only a `ReplyError` tells the sender more. */
export function receiptFor(thrown: unknown): Receipt {
  const { code, cause } = Object(thrown) as Partial<PeerbusError>;
  const told = [thrown, cause].find((error) => error instanceof ReplyError);
  if (told)
    return { outcome: Outcome.REMOTE_ERROR, message: told.message.slice(0, MAX_TEXT).toWellFormed(), ...dataOf(told) };
  return { outcome: Outcome[UNREADABLE.find((each) => each === code) ?? 'REMOTE_ERROR'] };
}

/** The error for a receipt that is neither `HANDLED` nor `NOT_NOW`. */
export function errorOf({ outcome, message, data }: Receipt, name: string, peer: string): PeerbusError {
  // An outcome of a later version counts as a failure of the handler.
  const known = Object.keys(REASONS).find((code) => Outcome[code as keyof typeof REASONS] === outcome);
  const code = (known ?? 'REMOTE_ERROR') as keyof typeof REASONS;
  const reason = message ? printable(message, MAX_TEXT) : REASONS[code];
  const problem = `${shortId(peer)} rejected '${printable(name)}': ${reason}`;
  return new PeerbusError(code, problem, { peer, data: data?.length ? attempt(() => DATA.decode(data)) : undefined });
}

/** The failure matters more than its data, so data that cannot travel is left out. */
function dataOf({ data }: ReplyError): { data?: Uint8Array } {
  const bytes = data === undefined ? undefined : attempt(() => new Uint8Array(DATA.encode(data)));
  return bytes && bytes.length <= MAX_DATA ? { data: bytes } : {};
}
