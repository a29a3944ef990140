import { PeerbusError } from '../../src/core.js';
import { absorb, INPUT_AT, memory, RATE, STATE_SIZE } from './keccak-permutation.js';

const DIGEST_SIZE = 32;
/** The most that is absorbed in one call. */
const BATCH = Math.floor((memory.length - INPUT_AT) / RATE) * RATE;
const sharedState = memory.subarray(0, STATE_SIZE);

/** Pads the `length` bytes of input, fewer than `BATCH`, and absorbs them. The digest then starts the memory. */
function finish(length: number): void {
  const at = INPUT_AT + length;
  const end = at + RATE - (length % RATE);
  memory.fill(0, at, end);
  memory[at] = 0x01;
  memory[end - 1] = (memory[end - 1] as number) | 0x80;
  absorb(end);
}

/** A running Keccak-256, which can give its digest so far and then go on. */
export class Keccak {
  private readonly state = new Uint8Array(STATE_SIZE);
  /** The input that does not yet fill a block. */
  private readonly rest = new Uint8Array(RATE);
  private restLength = 0;

  update(bytes: Uint8Array, start = 0, end = bytes.length): this {
    let at = start;
    while (this.restLength + end - at >= RATE) {
      const available = this.restLength + end - at;
      const size = Math.min(BATCH, available - (available % RATE));
      const next = at + size - this.restLength;
      this.load();
      memory.set(bytes.subarray(at, next), INPUT_AT + this.restLength);
      absorb(INPUT_AT + size);
      this.state.set(sharedState);
      this.restLength = 0;
      at = next;
    }
    while (at < end) this.rest[this.restLength++] = bytes[at++] as number;
    return this;
  }

  /** Fills `target`, of up to 32 bytes, with the start of the digest so far. */
  digest(target: Uint8Array = new Uint8Array(DIGEST_SIZE)): Uint8Array {
    this.load();
    finish(this.restLength);
    for (let index = 0; index < target.length; index++) target[index] = memory[index] as number;
    return target;
  }

  private load(): void {
    memory.set(this.state);
    memory.set(this.rest, INPUT_AT);
  }
}

/** Ethereum's Keccak-256, which is not SHA3-256. */
export function keccak256(bytes: Uint8Array): Uint8Array {
  // A string would be copied as zeros, and so all strings of one length would share a hash.
  if (!(bytes instanceof Uint8Array)) throw new PeerbusError('BAD_OPTION', 'keccak256() takes a Uint8Array.');
  if (bytes.length >= BATCH) return new Keccak().update(bytes).digest();
  sharedState.fill(0);
  memory.set(bytes, INPUT_AT);
  finish(bytes.length);
  return memory.slice(0, DIGEST_SIZE);
}
