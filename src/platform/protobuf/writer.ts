const utf8 = new TextEncoder();

/** Writes protobuf's primitives, under protobufjs's names. */
export class Writer {
  /** Single bytes, and runs of them that `finish` copies. */
  private readonly parts: (number | Uint8Array)[] = [];
  private length = 0;

  /** @param outer The writer of the message that this one's is a field of. */
  constructor(private readonly outer?: Writer) {}

  static create(): Writer {
    return new Writer();
  }

  uint32(value: number): this {
    return this.varint(value >>> 0, 0);
  }

  int32(value: number): this {
    return this.varint(value >>> 0, value >> 31);
  }

  uint64(value: number): this {
    const whole = Math.trunc(value);
    return this.varint(whole >>> 0, Math.floor(whole / 2 ** 32));
  }

  bool(value: boolean): this {
    return this.uint32(value ? 1 : 0);
  }

  double(value: number): this {
    const bytes = new Uint8Array(8);
    new DataView(bytes.buffer).setFloat64(0, value, true);
    return this.raw(bytes);
  }

  bytes(value: Uint8Array): this {
    return this.uint32(value.length).raw(value);
  }

  string(value: string): this {
    return this.bytes(utf8.encode(value));
  }

  uint32s(values: readonly number[]): Writer {
    return values.reduce((packed, value) => packed.uint32(value), this.fork()).ldelim();
  }

  int32s(values: readonly number[]): Writer {
    return values.reduce((packed, value) => packed.int32(value), this.fork()).ldelim();
  }

  raw(bytes: Uint8Array): this {
    this.parts.push(bytes);
    this.length += bytes.length;
    return this;
  }

  /** Begins a nested message, which `ldelim` ends. */
  fork(): Writer {
    return new Writer(this);
  }

  ldelim(): Writer {
    // Generated code calls this only on a writer that `fork` gave.
    return (this.outer as Writer).bytes(this.finish());
  }

  finish(): Uint8Array {
    const bytes = new Uint8Array(this.length);
    let at = 0;
    for (const part of this.parts) {
      if (typeof part === 'number') bytes[at] = part;
      else bytes.set(part, at);
      at += typeof part === 'number' ? 1 : part.length;
    }
    return bytes;
  }

  private varint(lowHalf: number, highHalf: number): this {
    let [low, high] = [lowHalf, highHalf >>> 0];
    for (; high > 0 || low > 0x7f; this.length++) {
      this.parts.push((low & 0x7f) | 0x80);
      low = ((low >>> 7) | (high << 25)) >>> 0;
      high >>>= 7;
    }
    this.parts.push(low);
    this.length++;
    return this;
  }
}
