import { createHash } from 'node:crypto';

const BUFFER_SIZE = 16 * 1024;
const NUMBER_SIZE = 8;

/** A running SHA-256 of numbers, words and bytes. It gathers small parts, since each call into the hash is dear. */
export class Digest {
  private readonly hash = createHash('sha256');
  private readonly buffer = Buffer.alloc(BUFFER_SIZE);
  private length = 0;
  /** A word is hashed once, and by its number after that. */
  private readonly words = new Map<string, number>();

  number(value: number): this {
    if (this.length + NUMBER_SIZE > BUFFER_SIZE) this.flush();
    this.length = this.buffer.writeDoubleLE(value, this.length);
    return this;
  }

  word(text: string): this {
    const known = this.words.get(text);
    if (known !== undefined) return this.number(known);
    this.words.set(text, this.words.size);
    return this.number(-1).bytes(Buffer.from(text));
  }

  bytes(bytes: Uint8Array): this {
    this.number(bytes.length);
    if (this.length + bytes.length > BUFFER_SIZE) {
      this.flush();
      this.hash.update(bytes);
    } else {
      this.buffer.set(bytes, this.length);
      this.length += bytes.length;
    }
    return this;
  }

  /** The hash so far. */
  hex(): string {
    this.flush();
    return this.hash.copy().digest('hex');
  }

  private flush(): void {
    this.hash.update(this.buffer.subarray(0, this.length));
    this.length = 0;
  }
}
