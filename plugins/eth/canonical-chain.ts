import { equalBytes } from '@noble/curves/utils.js';
import { type Emitter, PeerbusError } from '../../src/core.js';
import type { Block } from './block.js';
import type { Chain, ChainHead } from './chain.js';
import type { Header } from './header.js';
import { parentOf, type Wanted } from './staging.js';

/** Changes to the chain. */
export interface ChainEvents {
  /** The head has moved, perhaps by many blocks. */
  head: [head: Header];
  /** `append` or a sync has replaced the blocks above the number `ancestor`. `head` follows at once. */
  reorg: [change: { readonly ancestor: number; readonly oldHead: Header }];
}

/** Keeps a chain's head at hand, and makes changes to it one at a time. */
export class CanonicalChain {
  head: ChainHead;
  private tail: Promise<unknown> = Promise.resolve();

  constructor(
    readonly chain: Chain,
    private readonly genesis: Header,
    private readonly emitter: Emitter<ChainEvents>,
  ) {
    this.head = { header: genesis };
  }

  async load(): Promise<void> {
    const first = await this.chain.header(0);
    if (first && !equalBytes(first.hash, this.genesis.hash)) {
      throw new PeerbusError('WRONG_NETWORK', "Block 0 of Eth's 'chain' is not the genesis of its 'network'.");
    }
    this.head = await this.chain.head();
  }

  async has({ number, hash }: Wanted): Promise<boolean> {
    const header = number >= 0 && number <= this.head.header.number && (await this.chain.header(number));
    return Boolean(header && equalBytes(header.hash, hash));
  }

  checkWritable(): void {
    if (!this.chain.write) throw new PeerbusError('UNSUPPORTED', "Eth's 'chain' takes no blocks: it has no write().");
  }

  refresh(): Promise<void> {
    return this.inTurn(() => this.moveHead());
  }

  /** Takes blocks that link to each other, and whose roots have been checked. */
  write(blocks: readonly Block[]): Promise<void> {
    return this.inTurn(async () => {
      this.checkWritable();
      let known = 0;
      for (const { header } of blocks) {
        if (!(await this.has(header))) break;
        known++;
      }
      const first = blocks[known]?.header;
      if (!first) return;
      if (!(await this.has(parentOf(first)))) {
        throw new PeerbusError('BAD_BLOCK', `Block ${first.number} was not added: its parent is not on the chain.`);
      }
      const oldHead = this.head.header;
      await this.chain.write?.(blocks.slice(known));
      await this.moveHead(first.number > oldHead.number ? undefined : { ancestor: first.number - 1, oldHead });
    });
  }

  private async moveHead(reorg?: ChainEvents['reorg'][0]): Promise<void> {
    const before = this.head.header;
    this.head = await this.chain.head();
    if (reorg) this.emitter.emit('reorg', reorg);
    if (!equalBytes(before.hash, this.head.header.hash)) this.emitter.emit('head', this.head.header);
  }

  private inTurn(work: () => Promise<void>): Promise<void> {
    const done = this.tail.then(work);
    this.tail = done.catch(() => {});
    return done;
  }
}
