import { hash } from 'node:crypto';
import { Random } from '../platform/random.js';

/** A repeatable stream of chance, by the sfc32 generator. Streams under different labels are unrelated. */
export class SeededRandom extends Random {
  private readonly state: Int32Array;

  constructor(seed: number | string, label: string) {
    super();
    const digest = hash('sha256', JSON.stringify([String(seed), label]), 'buffer');
    this.state = Int32Array.from([0, 4, 8, 12], (offset) => digest.readInt32LE(offset));
  }

  bytes(length: number): Uint8Array {
    const bytes = new Uint8Array(length);
    let word = 0;
    for (let index = 0; index < length; index++) {
      word = index % 4 === 0 ? this.next() : word >>> 8;
      bytes[index] = word;
    }
    return bytes;
  }

  override float(): number {
    return (this.next() * 2 ** 16 + (this.next() >>> 16)) / 2 ** 48;
  }

  private next(): number {
    const { state } = this;
    const b = state[1] as number;
    const c = state[2] as number;
    const counter = state[3] as number;
    const result = ((state[0] as number) + b + counter) | 0;
    state[0] = b ^ (b >>> 9);
    state[1] = c + (c << 3);
    state[2] = ((c << 21) | (c >>> 11)) + result;
    state[3] = counter + 1;
    return result >>> 0;
  }
}
