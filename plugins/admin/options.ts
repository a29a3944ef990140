import { checkOptions, PeerbusError, rules } from '../../src/core.js';
import { GUARD_RULES, type GuardOptions } from './guard.js';
import { NAMESPACES } from './tokens.js';

/** Which namespaces each endpoint serves. One that is left out serves all. */
export interface EndpointNamespaces {
  readonly socket?: readonly string[] | undefined;
  readonly http?: readonly string[] | undefined;
  /** Default: those of `http`. */
  readonly ws?: readonly string[] | undefined;
}

/** Options of `Admin`. */
export interface AdminOptions extends GuardOptions {
  /**
   * The path of the Unix socket, `true` for one in the data directory, or `false`. Default: `true` with a `dataDir`.
   */
  readonly socket?: string | boolean | undefined;
  /** Where to serve HTTP and WebSocket: a port on loopback, or `host:port`. Port 0 picks one. Default: nowhere. */
  readonly listen?: string | number | undefined;
  /** What signs tokens: 32 bytes or more, or their hex. Default: the one in the data directory, else a new one. */
  readonly secret?: Uint8Array | string | undefined;
  readonly namespaces?: EndpointNamespaces | undefined;
  /** Requests in one batch. Default 100. */
  readonly maxBatch?: number | undefined;
  /** Bytes that a connection may leave unread before it is dropped. Default 8 MiB. */
  readonly maxBuffered?: number | undefined;
}

/** Throws `BAD_OPTION`. */
export function checkAdminOptions(options: AdminOptions, dataDir: string | undefined): void {
  checkOptions('Admin', options, {
    ...GUARD_RULES,
    socket: {
      expected: 'a path, true or false',
      test: (value) => rules.string.test(value) || rules.boolean.test(value),
    },
    namespaces: rules.object,
    maxBatch: rules.integer(1),
    maxBuffered: rules.integer(1),
  });
  const endpoints = { socket: NAMESPACES, http: NAMESPACES, ws: NAMESPACES };
  checkOptions("Admin's 'namespaces'", options.namespaces ?? {}, endpoints);
  if (options.socket === true && dataDir === undefined) {
    throw new PeerbusError('BAD_OPTION', "Admin's socket has no place. Give the node a 'dataDir', or 'socket' a path.");
  }
}
