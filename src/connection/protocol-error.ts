import { PeerbusError } from '../node/errors.js';

/** The error for bytes that no honest peer sends. It ends the link. */
export function protocolError(what: string): PeerbusError {
  return new PeerbusError('PROTOCOL_ERROR', `The protocol was broken: ${what}.`);
}
