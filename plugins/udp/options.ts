import { isIP } from 'node:net';
import { checkOptions, type Endpoint, type Limits, PeerbusError, parseAddress, rules } from '../../src/core.js';
import { BASE_PACKET, MAX_PACKET } from './wire.js';

const MAX_REDUNDANCY = 4;

/** Options of `Udp`. */
export interface UdpOptions {
  /** `'ip:port'`, or a list with one for each IP version. Default: a free port on every interface. */
  readonly listen?: string | readonly string[] | undefined;
  /** Repair packets for each packet of a split message, from 0 to 4. Default 0.3. */
  readonly redundancy?: number | undefined;
  /** The most bytes a second to all peers together. Default 12,500,000, which is 100 Mbit/s. */
  readonly rate?: number | undefined;
  /** The largest UDP payload to try, from 1,200 to 1,472. IPv6 stops at 1,452. Default 1,472. */
  readonly packetSize?: number | undefined;
  /** Bytes for all peers' unsent and unconfirmed messages, and as many for reassembly. Default 64 MiB. */
  readonly maxBuffered?: number | undefined;
}

/** The options with their defaults filled in. */
export interface Settings {
  readonly listen: readonly Endpoint[] | undefined;
  readonly redundancy: number;
  readonly rate: number;
  readonly packetSize: number;
  readonly maxBuffered: number;
  /** The largest value that this node takes on a lane. It leaves room for what reassembly costs beyond the bytes. */
  readonly maxSize: number;
}

/** Checks the options, and fills in the defaults. */
export function settingsOf(options: UdpOptions, limits: Limits): Settings {
  checkOptions('Udp', options, {
    listen: rules.strings,
    redundancy: {
      expected: `a number from 0 to ${MAX_REDUNDANCY}`,
      test: (value) => typeof value === 'number' && value >= 0 && value <= MAX_REDUNDANCY,
    },
    rate: rules.integer(16_384, 2 ** 32),
    packetSize: rules.integer(BASE_PACKET, MAX_PACKET),
    maxBuffered: rules.integer(65_536, 2 ** 30),
  });
  const maxBuffered = options.maxBuffered ?? 64 * 2 ** 20;
  return {
    listen: options.listen === undefined ? undefined : endpointsOf([options.listen].flat()),
    redundancy: options.redundancy ?? 0.3,
    rate: options.rate ?? 12_500_000,
    packetSize: options.packetSize ?? MAX_PACKET,
    maxBuffered,
    maxSize: Math.floor(Math.min(limits.maxMessageSize, limits.receiveBuffer / 2, maxBuffered / 2)),
  };
}

function endpointsOf(addresses: readonly string[]): Endpoint[] {
  const endpoints = addresses.map(parseAddress).map(({ host, port = 0 }) => ({ host, port }));
  const families = new Set(endpoints.map(({ host }) => isIP(host)));
  if (endpoints.length > 0 && !families.has(0) && families.size === endpoints.length) return endpoints;
  const expected = "an IP address with a port, such as '0.0.0.0:4001', or one for each IP version";
  throw new PeerbusError('BAD_OPTION', `The option 'listen' of Udp must be ${expected}.`);
}
