/**
 * Automatic repeat request: all that `Utp` and `Kcp` share in making reliable streams of datagrams. Each adds only its
 * packet format, its handshake and its congestion control. It is internal, and no promise to users.
 */

export { CongestionWindow } from './congestion-window.js';
export { Connection } from './connection.js';
export type { Dialect } from './dialect.js';
export { MAX_DATAGRAM, WINDOW } from './limits.js';
export { RecentMinimum } from './recent-minimum.js';
export type { Segment } from './sender.js';
export { ArqTransport } from './transport.js';
