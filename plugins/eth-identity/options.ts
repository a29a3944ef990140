import { secp256k1 } from '@noble/curves/secp256k1.js';
import { checkOptions, type OptionRule, type Peer, PeerbusError, rules } from '../../src/core.js';
import { type Account, accountOf, bytesFrom, checkedEthAddress } from './account.js';

const MINUTE = 60_000;
const DAY = 24 * 60 * MINUTE;

type Allow = (address: string, peer: Peer) => boolean | Promise<boolean>;

/** Options of `EthIdentity`. With neither `key` nor `sign`, the node checks its peers and has no address itself. */
export interface EthIdentityOptions {
  /** The account's 32-byte secret key, as bytes or hex. */
  readonly key?: string | Uint8Array | undefined;
  /** The address that `sign` signs for. */
  readonly address?: string | undefined;
  /** Has a wallet sign a text by EIP-191, as `personal_sign` does, and gives the 65 bytes or their hex. */
  readonly sign?: ((text: string) => string | Uint8Array | Promise<string | Uint8Array>) | undefined;
  /** The addresses to admit, or a function that gives `true` for them. It gets EIP-55's mixed case. Default: any. */
  readonly allow?: readonly string[] | Allow | undefined;
  /** Refuses peers that prove no address. Default: whether `allow` is given. */
  readonly required?: boolean | undefined;
  /** Milliseconds for which a signature holds. A new one is asked for when a third is left. Default 30 days. */
  readonly proofTtl?: number | undefined;
  /** Whether others can find this node by its address, where it runs `Kademlia`. Default `true`. */
  readonly publish?: boolean | undefined;
  /** Milliseconds for which Kademlia lists the node after it has gone. At most Kademlia's `maxTtl`. Default an hour. */
  readonly ttl?: number | undefined;
}

/** The options, checked and with their defaults. */
export interface Settings {
  readonly account: Account | undefined;
  readonly allow: Allow;
  readonly required: boolean;
  readonly proofTtl: number;
  readonly publish: boolean;
  readonly ttl: number;
}

const KEY: OptionRule = {
  expected: 'a secp256k1 secret key: 32 bytes, or 64 hex digits',
  secret: true,
  test: (value) => secp256k1.utils.isValidSecretKey(bytesFrom(value) ?? new Uint8Array(0)),
};

export function settingsFrom(options: EthIdentityOptions): Settings {
  checkOptions('EthIdentity', options, {
    key: KEY,
    address: rules.string,
    sign: rules.function,
    allow: { expected: 'a function or an array', test: (value) => rules.function.test(value) || Array.isArray(value) },
    required: rules.boolean,
    proofTtl: rules.integer(MINUTE, 36_500 * DAY),
    publish: rules.boolean,
    ttl: rules.duration,
  });
  const { allow, required = allow !== undefined, proofTtl = 30 * DAY, publish = true, ttl = 60 * MINUTE } = options;
  return { account: accountFrom(options), allow: allowFrom(allow), required, proofTtl, publish, ttl };
}

function accountFrom({ key, address, sign }: EthIdentityOptions): Account | undefined {
  const secret = bytesFrom(key);
  if (address === undefined && !sign) return secret && accountOf(secret);
  if (address !== undefined && sign && !secret) return { address: checkedEthAddress(address), sign };
  throw new PeerbusError('BAD_OPTION', "EthIdentity takes either 'key' alone, or both 'address' and 'sign'.");
}

function allowFrom(allow: EthIdentityOptions['allow']): Allow {
  if (typeof allow === 'function') return allow;
  const listed = allow && new Set(allow.map(checkedEthAddress));
  return (address) => listed?.has(address) ?? true;
}
