import { type Clock, type Cryptography, checkOptions, PeerbusError, rules, systemServices } from '../../src/core.js';
import { abortError } from '../primitives/index.js';
import { DIFFICULTY } from './options.js';
import { KEY_SIZE } from './signed.js';

/** The size of a solution to the dynamic puzzle. */
const NONCE_SIZE = 8;
/** How many tries are made before the event loop gets a turn. Each batch takes a few milliseconds. */
const KEYS_A_TURN = 16;
const NONCES_A_TURN = 1024;

/** Options of `mineKey`. */
export interface MineOptions {
  /** Ends the search with `ABORTED`. */
  readonly signal?: AbortSignal | undefined;
}

/**
 * Whether SHA-256 of the key's position, and then `nonce`, begins with `difficulty` zero bits. With no nonce this is the
 * static puzzle. S/Kademlia's dynamic puzzle XORs the nonce in, which would let one solution serve every key.
 */
export function solves(cryptography: Cryptography, key: Uint8Array, difficulty: number, nonce?: Uint8Array): boolean {
  if (difficulty === 0) return true;
  if (nonce && nonce.length !== NONCE_SIZE) return false;
  const position = cryptography.sha256(key);
  const hash = nonce ? cryptography.sha256(position, nonce) : cryptography.sha256(position);
  return Math.clz32(new DataView(hash.buffer, hash.byteOffset).getUint32(0)) >= difficulty;
}

/** Solves the dynamic puzzle for a key, without blocking the event loop. */
export async function mineNonce(
  { cryptography, clock }: { cryptography: Cryptography; clock: Clock },
  key: Uint8Array,
  difficulty: number,
  signal: AbortSignal,
): Promise<Uint8Array> {
  const nonce = new Uint8Array(NONCE_SIZE);
  const view = new DataView(nonce.buffer);
  for (let tries = 1; !solves(cryptography, key, difficulty, nonce); tries++) {
    view.setBigUint64(0, BigInt(tries));
    if (tries % NONCES_A_TURN === 0) await pause(clock, signal);
  }
  return nonce;
}

/**
 * Finds a secret key for `createNode({ key })` that solves the static puzzle, without blocking the event loop. It tries
 * about 2 to the power of `difficulty` keys.
 */
export async function mineKey(difficulty: number, options: MineOptions = {}): Promise<Uint8Array> {
  if (!DIFFICULTY.test(difficulty)) {
    throw new PeerbusError('BAD_OPTION', `The difficulty of mineKey() must be ${DIFFICULTY.expected}.`);
  }
  checkOptions('mineKey()', options, { signal: rules.signal });
  const { clock, random, cryptography } = systemServices();
  for (let tries = 0; ; tries++) {
    if (tries % KEYS_A_TURN === 0) await pause(clock, options.signal);
    const secret = random.bytes(KEY_SIZE);
    if (solves(cryptography, cryptography.signingKey(secret).publicKey, difficulty)) return secret;
  }
}

async function pause(clock: Clock, signal: AbortSignal | undefined): Promise<void> {
  await new Promise<void>((resolve) => clock.nextTurn(resolve));
  if (signal?.aborted) throw abortError(signal, 'Mining');
}
