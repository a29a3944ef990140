import type { Clock, LocalNode, PeerStats, Seams } from '../../src/core.js';
import { timed } from './handler-timer.js';
import type { Instruments, Sample } from './instruments.js';
import type { Labels, Tally } from './labels.js';

/** Messages and bytes by type, and those that came to nothing. */
export function measureMessages(node: LocalNode, make: Instruments, labels: Labels): void {
  node.events.on('message', ({ direction, name, bytes }) => {
    if (direction === 'in') {
      const tally = labels.heard(name);
      tally.messagesIn++;
      tally.bytesIn += bytes.length;
    } else {
      const tally = labels.own(name);
      tally.messagesOut++;
      tally.bytesOut += bytes.length;
    }
  });
  const bothWays = (inward: keyof Omit<Tally, 'label'>, outward: typeof inward): Sample[] =>
    labels.tallies.flatMap((tally): Sample[] => [
      [tally[inward], 'in', tally.label],
      [tally[outward], 'out', tally.label],
    ]);
  const byType = ['direction', 'type'];
  make.total('messages_total', 'Messages, requests and replies.', byType, () => bothWays('messagesIn', 'messagesOut'));
  make.total('message_bytes_total', 'Encoded values, uncompressed.', byType, () => bothWays('bytesIn', 'bytesOut'));

  const drops = make.counter('drops_total', 'Messages that came to nothing.', [...byType, 'reason']);
  node.events.on('drop', ({ direction, name, code }) => {
    const { label } = direction === 'in' ? labels.heard(name) : labels.own(name);
    drops.inc({ direction, type: label, reason: labels.code(code) });
  });
}

/** What the links carry, and what waits for them. */
export function measureQueues(node: LocalNode, make: Instruments): void {
  const all = (field: keyof PeerStats): number[] => [...node.peers.values()].map(({ stats }) => stats[field]);
  const sum = (field: keyof PeerStats): number => all(field).reduce((total, each) => total + each, 0);

  // A peer leaves `node.peers` before its event fires, so its bytes are moved here in the same tick.
  const former = { bytesReceived: 0, bytesSent: 0 };
  node.events.on('peerDisconnect', ({ stats }) => {
    former.bytesReceived += stats.bytesReceived;
    former.bytesSent += stats.bytesSent;
  });
  make.total('link_bytes_total', 'Bytes of all links, with framing.', ['direction'], () => [
    [former.bytesReceived + sum('bytesReceived'), 'in'],
    [former.bytesSent + sum('bytesSent'), 'out'],
  ]);
  make.gauge('send_queue_bytes', 'Bytes that wait to be sent, to all peers.', [], () => [[sum('queued')]]);
  make.gauge('send_queue_max_bytes', 'Bytes that wait for the slowest peer.', [], () => [
    [Math.max(0, ...all('queued'))],
  ]);
}

/** How long handlers take. */
export function measureHandlers(seams: Seams, clock: Clock, make: Instruments, labels: Labels): void {
  const handlerTime = make.times('handler_seconds', 'Time until a handler settles; sampled when busy.', ['type']);
  seams.wrapHandlers((handler, { name }) => {
    return timed(handler, clock, (duration) => handlerTime(duration, labels.own(name).label));
  });
}
