import { isIPv4 } from 'node:net';
import { checkOptions, type Endpoint, PeerbusError, parseAddress, printable, rules } from '../../src/core.js';

const STUN_PORT = 3478;
const MAX_SERVERS = 8;

/** Options of `Nat`. */
export interface NatOptions {
  /** STUN servers, each as `host`, `host:port` or `stun:host:port`. Default: none, and peers do their work. */
  readonly stun?: string | readonly string[] | undefined;
  /** Whether to ask the gateway to map the listening ports. Default `true`. */
  readonly mapping?: boolean | undefined;
  /** The gateway's IPv4 address. Default: that of the default route. */
  readonly gateway?: string | undefined;
  /** The milliseconds that a mapping is asked for. It is renewed at half of what is granted. Default 1 hour. */
  readonly lease?: number | undefined;
  /** Milliseconds between checks. Default 15 minutes. */
  readonly interval?: number | undefined;
  /** Whether to dial peers back when they ask. Default `true`. */
  readonly dialBack?: boolean | undefined;
}

/** The options, checked and with their defaults. */
export interface Settings {
  readonly stun: readonly Endpoint[];
  readonly mapping: boolean;
  readonly gateway: string | undefined;
  readonly lease: number;
  readonly interval: number;
  readonly dialBack: boolean;
}

export function settingsOf(options: NatOptions): Settings {
  checkOptions('Nat', options, {
    stun: rules.strings,
    mapping: rules.boolean,
    gateway: { expected: 'an IPv4 address', test: (value) => typeof value === 'string' && isIPv4(value) },
    lease: rules.integer(2000, 7 * 24 * 3_600_000),
    interval: rules.integer(1000, 24 * 3_600_000),
    dialBack: rules.boolean,
  });
  const { mapping = true, gateway, lease = 3_600_000, interval = 15 * 60_000, dialBack = true } = options;
  const stun = [options.stun ?? []].flat().map(parseServer);
  if (stun.length > MAX_SERVERS) {
    throw new PeerbusError(
      'BAD_OPTION',
      `The option 'stun' of Nat takes ${MAX_SERVERS} servers at most. Two are enough.`,
    );
  }
  return { stun, mapping, gateway, lease, interval, dialBack };
}

function parseServer(text: string): Endpoint {
  const problem = `'${printable(text)}' in the option 'stun' of Nat is no STUN server`;
  const bad = new PeerbusError('BAD_OPTION', `${problem}. Write it like 'stun.example.org' or '192.0.2.1:3478'.`);
  try {
    // A host may itself be called stun.
    const {
      id,
      host,
      port = STUN_PORT,
      path,
    } = parseAddress(`stun://${text.trim().replace(/^stun:(\/\/)?(?!\d+$)/i, '')}`);
    if (id === undefined && port !== 0 && path === '') return { host, port };
  } catch {
    // The core's own error would advise tcp://.
  }
  throw bad;
}
