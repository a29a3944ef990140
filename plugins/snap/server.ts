import { equalBytes } from '@noble/curves/utils.js';
import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { type Clock, PeerbusError } from '../../src/core.js';
import type { TrieLeaf } from '../eth/index.js';
import { decodeAccount, hasCode, hasStorage, NO_BYTES, NO_CODE } from './account.js';
import {
  type AccountRange,
  type CodeQuery,
  MAX_ITEMS,
  type NodeQuery,
  type RangeQuery,
  type StorageQuery,
  type StorageRanges,
} from './messages.js';
import type { State } from './state.js';
import { expandPath, FIRST_KEY, LAST_KEY } from './trie-node.js';
import { TrieReader } from './trie-reader.js';

const HASH_SIZE = 32;
/** The longest path in compact form. */
const MAX_PATH_SIZE = 33;
const LEAVES_A_TURN = 1024;

/** The size of a reply so far. The item that fills it is the last, so that it has at least one. */
class Budget {
  private used = 0;

  constructor(private readonly size: number) {}

  get full(): boolean {
    return this.used > 0 && this.used >= this.size;
  }

  spend(bytes: number): void {
    this.used += bytes;
  }
}

/** Answers requests from a state. For a root that it lacks, the reply is empty. */
export class Server {
  private leavesRead = 0;

  constructor(
    private readonly clock: Clock,
    private readonly state: State,
    private readonly maxReplySize: number,
  ) {}

  accounts(query: RangeQuery): Promise<AccountRange> {
    return unlessMissing({ accounts: [], proof: [] }, async () => {
      const trie = new TrieReader(this.state, query.root);
      const origin = bytesToHex(query.origin);
      const { leaves } = await this.readRange(trie, origin, bytesToHex(query.limit), this.budgetFor(query), slimSize);
      const accounts = leaves.map(({ key, value }) => ({ hash: hexToBytes(key), account: decodeAccount(value) }));
      return { accounts, proof: await proveEdges(trie, origin, leaves) };
    });
  }

  storage(query: StorageQuery): Promise<StorageRanges> {
    return unlessMissing({ slots: [], proof: [] }, async () => {
      const budget = this.budgetFor(query);
      const slots = [];
      for (const [place, account] of query.accounts.slice(0, MAX_ITEMS).entries()) {
        if (budget.full) break;
        const trie = await this.storageOf(query.root, account);
        if (!trie) continue;
        const [origin, limit] = place > 0 ? [FIRST_KEY, LAST_KEY] : [bytesToHex(query.origin), bytesToHex(query.limit)];
        const { leaves, cut } = await this.readRange(trie, origin, limit, budget, ({ length }) => length);
        if (leaves.length > 0) slots.push(leaves.map(({ key, value }) => ({ hash: hexToBytes(key), value })));
        if (cut || origin !== FIRST_KEY) return { slots, proof: await proveEdges(trie, origin, leaves) };
      }
      return { slots, proof: [] };
    });
  }

  async codes(query: CodeQuery): Promise<Uint8Array[]> {
    const budget = this.budgetFor(query);
    const codes: Uint8Array[] = [];
    for (const hash of query.hashes.slice(0, MAX_ITEMS)) {
      if (budget.full) break;
      const code = equalBytes(hash, NO_CODE) ? NO_BYTES : await this.state.code(hash);
      if (code) codes.push(code);
      budget.spend(code?.length ?? 0);
    }
    return codes;
  }

  nodes(query: NodeQuery): Promise<Uint8Array[]> {
    return unlessMissing([], async () => {
      const budget = this.budgetFor(query);
      const nodes: Uint8Array[] = [];
      for (const [first = NO_BYTES, ...rest] of query.paths) {
        const trie = rest.length > 0 ? await this.storageOf(query.root, first) : new TrieReader(this.state, query.root);
        for (const path of rest.length > 0 ? rest : [first]) {
          const node = (path.length <= MAX_PATH_SIZE && (await trie?.nodeAt(expandPath(path)))) || NO_BYTES;
          budget.spend(node.length);
          if (nodes.push(node) === MAX_ITEMS || budget.full) return nodes;
        }
      }
      return nodes;
    });
  }

  /** The leaves from `origin` to the first that is not below `limit`. `cut` says that the trie has more. */
  private async readRange(
    trie: TrieReader,
    origin: string,
    limit: string,
    budget: Budget,
    sizeOf: (value: Uint8Array) => number,
  ): Promise<{ leaves: TrieLeaf[]; cut: boolean }> {
    const leaves: TrieLeaf[] = [];
    for await (const leaf of trie.leaves(origin)) {
      const last = leaves.at(-1);
      if (last && (budget.full || last.key >= limit)) return { leaves, cut: true };
      leaves.push(leaf);
      budget.spend(HASH_SIZE + sizeOf(leaf.value));
      // A state in memory never lets I/O have a turn, and a full reply has tens of thousands of leaves.
      if (++this.leavesRead % LEAVES_A_TURN === 0) await new Promise<void>((resolve) => this.clock.nextTurn(resolve));
    }
    return { leaves, cut: false };
  }

  private budgetFor({ bytes }: { readonly bytes: number }): Budget {
    return new Budget(Math.min(bytes, this.maxReplySize));
  }

  private async storageOf(root: Uint8Array, hash: Uint8Array): Promise<TrieReader | undefined> {
    const value = hash.length === HASH_SIZE && (await new TrieReader(this.state, root).get(bytesToHex(hash)));
    return value ? new TrieReader(this.state, decodeAccount(value).storageRoot) : undefined;
  }
}

function proveEdges(trie: TrieReader, origin: string, leaves: readonly TrieLeaf[]): Promise<Uint8Array[]> {
  return trie.prove([origin, ...leaves.slice(-1).map(({ key }) => key)]);
}

/** The size of an account on the wire, where the usual hashes are left out. */
function slimSize(value: Uint8Array): number {
  const account = decodeAccount(value);
  return value.length - (hasStorage(account) ? 0 : HASH_SIZE) - (hasCode(account) ? 0 : HASH_SIZE);
}

/** A peer may name any node as a root, such as that of a storage trie. That is no state either. */
async function unlessMissing<T>(refusal: T, serve: () => Promise<T>): Promise<T> {
  try {
    return await serve();
  } catch (thrown) {
    if (thrown instanceof PeerbusError && ['STATE_MISSING', 'BAD_STATE'].includes(thrown.code)) return refusal;
    throw thrown;
  }
}
