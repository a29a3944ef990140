/** Coding a block holds up the event loop, so a large message has many. */
const MAX_BLOCK = 256;
/** RaptorQ's symbols are a multiple of this. */
const ALIGNMENT = 8;
const MIN_SYMBOL = 256;

/** How a message of `size` bytes is cut into blocks of symbols. */
export class Layout {
  readonly blocks: number;
  private readonly symbols: number;

  constructor(
    readonly size: number,
    readonly symbolSize: number,
  ) {
    this.symbols = Math.ceil(size / symbolSize);
    this.blocks = Math.ceil(this.symbols / MAX_BLOCK);
  }

  /** The fewest symbols of at most `room` bytes, with the least padding. */
  static fitting(size: number, room: number): Layout {
    const symbols = Math.ceil(size / (room - (room % ALIGNMENT)));
    return new Layout(size, Math.max(MIN_SYMBOL, Math.ceil(size / symbols / ALIGNMENT) * ALIGNMENT));
  }

  get isValid(): boolean {
    return this.size > 0 && this.symbolSize >= MIN_SYMBOL && this.symbolSize % ALIGNMENT === 0;
  }

  /** Where a block starts, in bytes. */
  offsetOf(block: number): number {
    return Math.floor((block * this.symbols) / this.blocks) * this.symbolSize;
  }

  /** How many source symbols a block has. */
  countOf(block: number): number {
    return (this.offsetOf(block + 1) - this.offsetOf(block)) / this.symbolSize;
  }
}
