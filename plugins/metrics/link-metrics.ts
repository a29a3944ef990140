import type { AttemptEvent, LocalNode } from '../../src/core.js';
import type { Instruments, Sample } from './instruments.js';
import type { Labels } from './labels.js';

/** Peers, and how their links begin and end. */
export function measureLinks(node: LocalNode, make: Instruments, labels: Labels): void {
  const { events } = node;
  const outcomeOf = ({ error }: AttemptEvent): string => (error ? labels.code(error.code) : 'ok');

  make.gauge('peers', 'Connected peers.', ['direction'], () => {
    const inbound = [...node.peers.values()].filter(({ direction }) => direction === 'inbound').length;
    return [
      [inbound, 'inbound'],
      [node.peers.size - inbound, 'outbound'],
    ];
  });
  make.gauge('peers_limit', 'The limit maxPeers.', [], (): Sample[] => [[node.limits.maxPeers]]);

  const connects = make.counter('connects_total', 'Peers that were admitted.', ['direction']);
  events.on('peerConnect', ({ direction }) => connects.inc({ direction }));

  const disconnects = make.counter('disconnects_total', 'Links that ended, and which end said why.', ['reason', 'by']);
  events.on('peerDisconnect', (_, reason) => {
    disconnects.inc({ reason: labels.reason(reason), by: reason.remote ? 'remote' : 'local' });
  });

  const dials = make.counter('dials_total', 'Addresses dialed.', ['outcome']);
  const dialTime = make.times('dial_seconds', 'Time of a dial that succeeded, with its handshake.');
  events.on('dial', (dial) => {
    dials.inc({ outcome: outcomeOf(dial) });
    if (!dial.error) dialTime(dial.duration);
  });

  const handshakes = make.counter('handshakes_total', 'Handshakes that ended.', ['direction', 'outcome']);
  const handshakeTime = make.times('handshake_seconds', 'Time of a handshake that succeeded.', ['direction']);
  events.on('handshake', (handshake) => {
    const { direction, duration, error } = handshake;
    handshakes.inc({ direction, outcome: outcomeOf(handshake) });
    if (!error) handshakeTime(duration, direction);
  });

  const roundTrip = make.times('rtt_seconds', 'Round trips of pings.');
  events.on('ping', (_, rtt) => roundTrip(rtt));
}
