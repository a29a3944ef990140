import type { AccountContents, State, StateWrite } from 'peerbus/snap';
import { buildState } from '../../plugins/snap/import.js';
import { hashOf } from '../eth/chains.js';
import { toHex } from '../support/vectors.js';
import { range } from '../support/world.js';

export const addressOf = (n: number) => hashOf(`account ${n}`).slice(12);
const slots = (count: number, salt: number) => new Map(range(count).map((at) => [BigInt(at), BigInt(1 + at * salt)]));

/** Account 0 has much storage. Every twentieth is a contract, and some of those share their code or their storage. */
export function generate(count: number): AccountContents[] {
  return range(count).map((n) => ({
    address: addressOf(n),
    nonce: BigInt(n % 7),
    balance: BigInt(n) * 10n ** 15n,
    ...(n % 20 === 0 && {
      code: new Uint8Array(Buffer.alloc(300, `code ${n % 1000}`)),
      storage: n === 0 ? slots(count / 2, 1) : slots(n % 7, n % 60 === 0 ? 1 : n),
    }),
  }));
}

/** A later state, in which about one account in 40 has been changed, deleted or made. */
function advance(accounts: readonly AccountContents[]): AccountContents[] {
  const kept = accounts.flatMap((account, n) => {
    if (n % 200 === 0) return { ...account, storage: new Map([...(account.storage ?? []), [1n, 0n], [10n ** 9n, 5n]]) };
    if (n % 200 === 1) return [];
    return n % 100 === 2 ? { ...account, balance: 1n } : account;
  });
  const made = range(accounts.length / 200).map((n) => ({
    address: addressOf(-1 - n),
    code: hashOf(`new code ${n}`),
    storage: slots(3, 1e6 + n),
  }));
  return [...kept, ...made];
}

/** A user's own state, which serving nodes can share. */
export class MapState implements State {
  readonly nodes = new Map<string, Uint8Array>();
  readonly codes = new Map<string, Uint8Array>();

  constructor(...contents: StateWrite[]) {
    for (const each of contents) this.write(each);
  }

  node(hash: Uint8Array) {
    return this.nodes.get(toHex(hash));
  }

  code(hash: Uint8Array) {
    return this.codes.get(toHex(hash));
  }

  write({ nodes, codes }: StateWrite) {
    for (const { hash, bytes } of nodes) this.nodes.set(toHex(hash), bytes);
    for (const { hash, bytes } of codes) this.codes.set(toHex(hash), bytes);
  }
}

/** How many of the nodes and codes that make up a state are absent or different. */
export async function missing(state: State, { nodes, codes }: StateWrite): Promise<number> {
  let count = 0;
  for (const [list, read] of [
    [nodes, 'node'],
    [codes, 'code'],
  ] as const) {
    for (let at = 0; at < list.length; at += 256) {
      const part = list.slice(at, at + 256);
      const found = await Promise.all(part.map(({ hash }) => state[read](hash)));
      count += found.filter((bytes, place) => !bytes || Buffer.compare(bytes, part[place].bytes) !== 0).length;
    }
  }
  return count;
}

/** A state, and a later one. */
export function twoStates(count: number) {
  const accounts = generate(count);
  return { accounts, first: buildState(accounts), second: buildState(advance(accounts)) };
}
