import { concat } from '../../src/core.js';
import { Layout } from './layout.js';
import { repairSymbols } from './raptor.js';
import type { Piece } from './wire.js';

/** The loss in a small block strays far from the mean, so each block has this many repair symbols on top. */
const SPARE = 2;

/** An encoded message on its way out. The peers of a broadcast share one, and so the work of coding it. */
export class Parcel {
  /** By symbol size and block. */
  private repairs: Map<string, [number, Uint8Array][]> | undefined;

  constructor(
    readonly bytes: Uint8Array,
    private readonly redundancy: number,
  ) {}

  /** Its symbols, of at most `room` bytes each. A block is coded only when its turn comes. */
  *split(transfer: number, room: number): Generator<Piece, undefined> {
    const layout = Layout.fitting(this.bytes.length, room);
    const { size, symbolSize } = layout;
    for (let block = 0; block < layout.blocks; block++) {
      const source = this.padded(layout.offsetOf(block), layout.offsetOf(block + 1));
      for (let index = 0; index < layout.countOf(block); index++) {
        yield { transfer, size, block, index, data: source.subarray(index * symbolSize, (index + 1) * symbolSize) };
      }
      for (const [index, data] of this.repair(source, symbolSize, block)) yield { transfer, size, block, index, data };
    }
  }

  private padded(start: number, end: number): Uint8Array {
    const part = this.bytes.subarray(start, end);
    return end > this.bytes.length ? concat([part, new Uint8Array(end - this.bytes.length)]) : part;
  }

  private repair(source: Uint8Array, symbolSize: number, block: number): [number, Uint8Array][] {
    if (this.redundancy === 0) return [];
    const key = `${symbolSize} ${block}`;
    const count = Math.ceil((source.length / symbolSize) * this.redundancy) + SPARE;
    this.repairs ??= new Map();
    const symbols = this.repairs.get(key) ?? repairSymbols(source, symbolSize, count);
    this.repairs.set(key, symbols);
    return symbols;
  }
}
