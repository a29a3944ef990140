import type { ErrorCode } from '../node/errors.js';
import type { Exchange } from './exchange.js';
import type { Type } from './types.js';

/** Counts a message that was queued or has arrived, and tells the `message` event. */
export function recordMessage(
  { counters, services, peer }: Exchange,
  direction: 'in' | 'out',
  type: Pick<Type, 'name' | 'kind'>,
  bytes: Uint8Array,
): void {
  if (direction === 'in') counters.messagesReceived++;
  else counters.messagesSent++;
  const { events } = services.reporter;
  if (events.has('message')) events.emit('message', { peer, direction, name: type.name, kind: type.kind, bytes });
}

/** Tells the `drop` event of a message that came to nothing. */
export function recordDrop(
  { services, peer }: Exchange,
  direction: 'in' | 'out',
  { name, kind }: Pick<Type, 'name' | 'kind'>,
  code: ErrorCode,
): void {
  const { events } = services.reporter;
  if (events.has('drop')) events.emit('drop', { peer, direction, name, kind, code });
}
