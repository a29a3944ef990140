/** What both kinds of WebSocket agree on: a link's bytes travel as binary messages, cut anywhere. */

import { type Address, ByteQueue, formatAddress, PeerbusError } from '../../src/core.js';

export const SCHEMES = ['ws', 'wss'];

/** Names the version of this format. A listener refuses a client that does not offer it. */
export const SUBPROTOCOL = 'peerbus.v1';

/** A message is held whole before any of it is passed on, so this is what a stranger can make a listener hold. */
export const MAX_MESSAGE = 256 * 1024;

/** The close code of an orderly end. */
export const NORMAL_CLOSURE = 1000;

/** The same bytes in as few messages as will hold them. */
export function* messagesOf(chunks: readonly Uint8Array[]): Generator<Uint8Array> {
  const queue = new ByteQueue();
  for (const chunk of chunks) queue.push(chunk);
  while (queue.length > 0) yield queue.take(Math.min(queue.length, MAX_MESSAGE));
}

/** An address without its id, which a server would take for a user name. */
export function urlOf(address: Address): string {
  return formatAddress({ ...address, id: undefined });
}

/** The failure that a close code stands for, if any. */
export function closeFailure(code: number): PeerbusError | undefined {
  if (code === NORMAL_CLOSURE) return undefined;
  return new PeerbusError('PEER_CLOSED', `The WebSocket closed with the code ${code}.`);
}

export function textFailure(): PeerbusError {
  return new PeerbusError('PROTOCOL_ERROR', 'The WebSocket carried a text message, and a link has only binary ones.');
}
