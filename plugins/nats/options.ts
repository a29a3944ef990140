import { checkOptions, type OptionRule, PeerbusError, rules } from '../../src/core.js';
import { MIN_WINDOW } from './nats-pipe.js';

/** Options of `Nats`. */
export interface NatsOptions {
  /** Servers of one cluster, such as `'nats://10.0.0.1:4222'`, beside the one in `listen`. The rest are learned. */
  readonly servers?: string | readonly string[] | undefined;
  readonly user?: string | undefined;
  readonly password?: string | undefined;
  readonly token?: string | undefined;
  /** A user's NKey seed, which begins with `SU`. */
  readonly nkey?: string | undefined;
  /** The text of a `.creds` file. */
  readonly credentials?: string | undefined;
  /** Insists on TLS to the server. It may be empty, or hold PEM text. */
  readonly tls?: { readonly ca?: string; readonly cert?: string; readonly key?: string } | undefined;
  /** What every subject begins with. Only nodes with the same one reach each other. Default `'peerbus'`. */
  readonly prefix?: string | undefined;
  /** The bytes of one link that may be on their way, in each direction. Default 1 MiB. */
  readonly window?: number | undefined;
}

const SECRET: OptionRule = { ...rules.string, secret: true };

const SERVERS: OptionRule = {
  expected: "addresses such as 'nats://host:4222' or 'tls://host'. Credentials go in 'user', 'password' or 'token'",
  secret: true,
  test: (value) =>
    [value]
      .flat()
      .every((item) => typeof item === 'string' && /^((nats|tls):\/\/)?([\w.-]+|\[[\da-f:.]+\])(:\d+)?$/i.test(item)),
};

export function checkNatsOptions(options: NatsOptions): void {
  checkOptions('Nats', options, {
    servers: SERVERS,
    user: SECRET,
    password: SECRET,
    token: SECRET,
    nkey: matching(/^SU[A-Z2-7]{56}$/, "a user's seed: 58 characters that begin with SU", true),
    credentials: matching(
      /BEGIN NATS USER JWT.+BEGIN USER NKEY SEED/s,
      'the text of a .creds file, not its path',
      true,
    ),
    tls: { ...rules.object, secret: true },
    prefix: matching(/^(?=.{1,128}$)[\w-]+(\.[\w-]+)*$/, "a subject with no wildcard, such as 'fleet.peerbus'", false),
    window: rules.integer(MIN_WINDOW, 32 * 2 ** 20),
  });
  const pem = matching(/-----BEGIN /, 'PEM text, not a path', true);
  if (options.tls) checkOptions("Nats's 'tls'", options.tls, { ca: pem, cert: pem, key: pem });
  if ((options.user === undefined) !== (options.password === undefined)) {
    throw new PeerbusError('BAD_OPTION', "Nats takes 'user' and 'password' together.");
  }
}

function matching(pattern: RegExp, expected: string, secret: boolean): OptionRule {
  return { expected, secret, test: (value) => typeof value === 'string' && pattern.test(value) };
}
