import { checkOptions, type OptionRule, PeerbusError, rules, systemServices } from '../../src/core.js';

const ALGORITHM = 'HS256';
const HEX = /^(?:0x)?((?:[0-9a-f]{2}){32,})$/i;
const DAY = 86_400_000;
/** How far the clock of whoever made a token may be ahead of ours, in seconds. */
const SKEW = 60;

/** No token may last longer, unless a guard is told otherwise. */
export const MAX_TOKEN_AGE = 366 * DAY;

/** What the option `secret` accepts. */
export const SECRET: OptionRule = {
  expected: 'at least 32 bytes, or 64 hex digits',
  secret: true,
  test: (value) =>
    value instanceof Uint8Array ? value.length >= 32 : typeof value === 'string' && HEX.test(value.trim()),
};

/** What a list of namespaces accepts. */
export const NAMESPACES: OptionRule = {
  expected: 'a list of namespaces',
  test: (value) => Array.isArray(value) && value.every(rules.string.test),
};

/** Options of a token. */
export interface TokenOptions {
  /** Milliseconds for which it holds. Default one hour. */
  readonly ttl?: number | undefined;
  /** All that it gives access to. Default: whatever the endpoint serves. */
  readonly namespaces?: readonly string[] | undefined;
}

export const TOKEN_RULES: Record<keyof TokenOptions, OptionRule> = {
  ttl: rules.integer(1000, Number.MAX_SAFE_INTEGER),
  namespaces: NAMESPACES,
};

/** What a valid token allows. */
export interface Grant {
  /** `undefined` is no limit. */
  readonly namespaces: readonly string[] | undefined;
  /** In milliseconds since 1970. */
  readonly expires: number;
}

/** The bytes of a secret. Throws `BAD_OPTION`. */
export function secretBytes(secret: Uint8Array | string): Uint8Array {
  if (!SECRET.test(secret)) throw new PeerbusError('BAD_OPTION', `A secret must be ${SECRET.expected}.`);
  return typeof secret === 'string' ? Buffer.from(secret.trim().replace(/^0x/i, ''), 'hex') : secret;
}

/** From the system even in a simulated node, whose own `Random` anyone with the seed can repeat. */
export function newSecret(): Uint8Array {
  return systemServices().random.bytes(32);
}

/** Makes a JWT that a guard with this secret accepts. */
export async function mintToken(secret: Uint8Array | string, options: TokenOptions = {}): Promise<string> {
  checkOptions('a token', options, TOKEN_RULES);
  const { ttl = 3_600_000, namespaces } = options;
  const { SignJWT } = await import('jose');
  const iat = nowInSeconds();
  return new SignJWT({ iat, exp: iat + Math.floor(ttl / 1000), namespaces })
    .setProtectedHeader({ alg: ALGORITHM, typ: 'JWT' })
    .sign(secretBytes(secret));
}

/** Throws `UNAUTHORIZED`. */
export async function verifyToken(token: string, secret: Uint8Array, maxAge: number): Promise<Grant> {
  const { jwtVerify } = await import('jose');
  const now = nowInSeconds();
  const checks = { algorithms: [ALGORITHM], requiredClaims: ['iat'], currentDate: new Date(now * 1000) };
  // The tolerance is for 'nbf'. The library applies it to 'exp' too, which is therefore checked again below.
  const { payload } = await jwtVerify<{ namespaces?: string[] }>(token, secret, {
    ...checks,
    clockTolerance: SKEW,
  }).catch((error) => {
    if (error.code === 'ERR_JWT_EXPIRED') throw refusal('has expired');
    if (error.code === 'ERR_JWT_CLAIM_VALIDATION_FAILED') throw refusal(`has no valid '${error.claim}'`);
    throw refusal(`is not a JWT signed with ${ALGORITHM} under this server's secret`);
  });
  const { iat = 0, exp, namespaces } = payload;
  if (exp !== undefined && exp <= now) throw refusal('has expired');
  if (iat > now + SKEW) throw refusal('was issued in the future, by this clock');
  if (exp === undefined && now - iat > SKEW) throw refusal(`has no 'exp', and is older than ${SKEW} s`);
  if (exp !== undefined && (exp - iat) * 1000 > maxAge) throw refusal(`lasts longer than 'maxTokenAge', ${maxAge} ms`);
  if (namespaces === undefined || NAMESPACES.test(namespaces))
    return { namespaces, expires: (exp ?? iat + SKEW) * 1000 };
  throw refusal("has 'namespaces' that are no list");
}

/** Tokens come from outside, so they go by real time even where the node's clock is virtual. */
function nowInSeconds(): number {
  return Math.floor(systemServices().clock.wall() / 1000);
}

function refusal(problem: string): PeerbusError {
  return new PeerbusError('UNAUTHORIZED', `The token ${problem}. Make a new one.`);
}
