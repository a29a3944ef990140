export { Relay, type RelayEvents, type RelayOptions, type Sighting } from './relay.js';
export type { Reservation } from './reservations.js';
export { RelayServer, type RelayServerOptions, type RelayStats } from './server.js';
