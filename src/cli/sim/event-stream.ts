import type { ServerResponse } from 'node:http';
import { checkOptions, rules } from '../../node/check-options.js';
import { jsonLine } from '../output.js';
import type { ServiceEvent } from './api.js';
import { Filter } from './feed.js';
import type { Service } from './service.js';
import { MAX_UNREAD } from './tunnels.js';

/** Clients give up on a response that is silent for minutes. */
const HEARTBEAT = 15_000;

/** Answers `GET /events`. A reader that falls too far behind is cut off, and can come back with `current`. */
export function streamEvents(service: Service, query: URLSearchParams, response: ServerResponse): void {
  const given = Object.fromEntries(query);
  const { string, oneOf } = rules;
  checkOptions('GET /events', given, { current: oneOf('true', 'false', ''), filter: string, token: string });
  const filter = new Filter(given.filter);
  const wantsCurrent = given.current !== undefined && given.current !== 'false';
  const { at } = service.status;
  const current = wantsCurrent ? service.current.filter((event) => filter.passes(event)) : [];
  const opening = current.map((event) => frame({ ...event, at, current: true })).join('');
  const allowance = Buffer.byteLength(opening) + MAX_UNREAD;

  // A burst of events leaves in one write.
  let batch = '';
  const flush = (): void => {
    if (response.writableLength > allowance) response.destroy();
    else response.write(Buffer.from(batch));
    batch = '';
  };
  const hear = (event: ServiceEvent): void => {
    if (batch === '') setImmediate(flush);
    batch += frame(event);
  };
  if (response.destroyed) return;
  const heartbeat = setInterval(() => response.write(':\n\n'), HEARTBEAT);
  response.once('close', service.feed.subscribe({ filter, hear })).once('close', () => clearInterval(heartbeat));
  response.writeHead(200, { 'Content-Type': 'text/event-stream' }).write(`: peerbus\n\n${opening}`);
}

function frame(event: ServiceEvent): string {
  return `event: ${event.type}\ndata: ${jsonLine(event)}\n`;
}
