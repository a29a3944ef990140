import type { Container } from 'inversify';
import { MAX_LABEL_LENGTH } from '../connection/hello.js';
import { KEY, PASSPHRASE } from '../identity/key.js';
import type { LoggerOption } from '../platform/loggers.js';
import type { PluginEntry } from '../plugin/configure.js';
import { checkOptions, type OptionRule, rules } from './check-options.js';
import { PeerbusError } from './errors.js';
import type { Limits } from './limits.js';

/** Options of `createNode`. Nothing has to be set. */
export interface NodeOptions {
  /** An address or a list; port 0 picks one. Default: none, so the node only dials. */
  readonly listen?: string | readonly string[] | undefined;
  /** Addresses to tell others. Default: the listening ones. A wildcard stands for the real interfaces. */
  readonly advertise?: string | readonly string[] | undefined;
  /** A name that both ends of a link must share. Default `'default'`. */
  readonly network?: string | undefined;
  /** A name and version that peers read as `peer.client`. Default `peerbus/VERSION`. */
  readonly client?: string | undefined;
  /** A 32-byte Ed25519 secret, as bytes or hex. Default: the one in `dataDir`, else a new one. */
  readonly key?: Uint8Array | string | undefined;
  /** A folder for the key and the plugins' data, which one node can have at a time. Default: none, so memory. */
  readonly dataDir?: string | undefined;
  /** Encrypts the key file in `dataDir` when that is made, and opens it afterwards. */
  readonly passphrase?: string | undefined;
  /** Classes, or `configure(Class, options)`, which also sets a default plugin's options. */
  readonly plugins?: readonly PluginEntry[] | undefined;
  readonly limits?: { readonly [Name in keyof Limits]?: Limits[Name] | undefined } | undefined;
  /** A pino logger, anything of that shape, or `false`. Default: pino at `warn`, or at `PEERBUS_LOG`, to stderr. */
  readonly logger?: LoggerOption | undefined;
  /** The application's inversify container, used as parent. A `Clock`, `Random` or `Store` bound there is used. */
  readonly container?: Container | undefined;
}

const LABEL: OptionRule = {
  expected: `a string of 1 to ${MAX_LABEL_LENGTH} characters`,
  test: (value) => typeof value === 'string' && value !== '' && value.length <= MAX_LABEL_LENGTH,
};

/** What each option accepts. */
export const NODE_RULES: Record<keyof NodeOptions, OptionRule> = {
  listen: rules.strings,
  advertise: rules.strings,
  network: LABEL,
  client: LABEL,
  key: KEY,
  dataDir: rules.string,
  passphrase: PASSPHRASE,
  plugins: rules.list,
  limits: rules.object,
  logger: { expected: 'a logger or false', test: (value) => value === false || rules.object.test(value) },
  container: {
    expected: 'a Container of inversify 8.3 or later',
    test: (value) => typeof (value as Container | null)?.inspectCurrentPlan === 'function',
  },
};

const USE_LISTEN = "Write listen: 'tcp://HOST:PORT'";
const USE_DISCOVERY = "Add configure(Discovery, { seeds }), from 'peerbus/discovery', to 'plugins'";

/** What people bring from other libraries and from the command's settings, and no nearest name would mend. */
const MISPLACED = { port: USE_LISTEN, host: USE_LISTEN, seeds: USE_DISCOVERY, bootstrap: USE_DISCOVERY };

/** Throws `BAD_OPTION` for an unknown option, or one of the wrong kind. */
export function checkNodeOptions(options: NodeOptions): void {
  for (const [key, advice] of Object.entries(MISPLACED)) {
    if (key in Object(options)) throw new PeerbusError('BAD_OPTION', `createNode() has no option '${key}'. ${advice}.`);
  }
  checkOptions('createNode()', options, NODE_RULES);
}

/** Throws `BAD_OPTION` for a passphrase that would protect nothing. */
export function checkPassphraseUse(options: NodeOptions): void {
  if (options.passphrase !== undefined && (options.dataDir === undefined || options.key !== undefined)) {
    const advice =
      options.key === undefined ? "Give 'dataDir' too" : "With 'key' no such file is used, so leave one out";
    throw new PeerbusError('BAD_OPTION', `The option 'passphrase' is for the key file in 'dataDir'. ${advice}.`);
  }
}
