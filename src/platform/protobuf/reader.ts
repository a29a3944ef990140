export const RECURSION_LIMIT = 100;

const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

const [VARINT, FIXED_64, DELIMITED, GROUP, END_OF_GROUP, FIXED_32] = [0, 1, 2, 3, 4, 5];

/** Reads protobuf's primitives, under protobufjs's names. Generated code moves `len` in for a nested message. */
export class Reader {
  static readonly recursionLimit = RECURSION_LIMIT;
  readonly discardUnknown = true;
  pos = 0;
  len: number;
  /** The upper half of the latest varint. */
  private high = 0;

  constructor(private readonly buffer: Uint8Array) {
    this.len = buffer.length;
  }

  static create(buffer: Uint8Array): Reader {
    return new Reader(buffer);
  }

  uint32(): number {
    let low = 0;
    this.high = 0;
    for (let shift = 0; shift < 70; shift += 7) {
      const byte = this.byte();
      const bits = byte & 0x7f;
      if (shift < 32) low |= bits << shift;
      if (shift >= 28) this.high |= shift === 28 ? bits >> 4 : bits << (shift - 32);
      if (byte < 0x80) return low >>> 0;
    }
    throw new Error('invalid varint encoding');
  }

  uint64(): number {
    const low = this.uint32();
    return (this.high >>> 0) * 2 ** 32 + low;
  }

  int32(): number {
    return this.uint32() | 0;
  }

  bool(): boolean {
    return this.uint64() !== 0;
  }

  double(): number {
    return new DataView(this.buffer.buffer).getFloat64(this.buffer.byteOffset + this.advance(8), true);
  }

  tag(): number {
    return this.shortVarint(2 ** 32);
  }

  size(): number {
    return this.shortVarint(2 ** 31);
  }

  bytes(): Uint8Array {
    return this.buffer.subarray(this.advance(this.size()), this.pos);
  }

  stringVerify(): string {
    return utf8.decode(this.bytes());
  }

  uint32s(list: number[]): void {
    const packed = new Reader(this.bytes());
    while (packed.pos < packed.len) list.push(packed.uint32());
  }

  int32s(list: number[]): void {
    const packed = new Reader(this.bytes());
    while (packed.pos < packed.len) list.push(packed.int32());
  }

  /** Passes over a field that the message does not know. */
  skipType(wireType: number, depth: number, field: number): void {
    if (depth > RECURSION_LIMIT || field === 0) throw new Error('invalid field');
    if (wireType === VARINT) while (this.byte() >= 0x80);
    else if (wireType === FIXED_64) this.advance(8);
    else if (wireType === DELIMITED) this.advance(this.size());
    else if (wireType === FIXED_32) this.advance(4);
    else if (wireType === GROUP) this.skipGroup(depth, field);
    else throw new Error(`invalid wire type ${wireType}`);
  }

  private skipGroup(depth: number, field: number): void {
    for (let tag = this.tag(); tag !== field * 8 + END_OF_GROUP; tag = this.tag()) {
      this.skipType(tag & 7, depth + 1, tag >>> 3);
    }
  }

  private shortVarint(bound: number): number {
    const start = this.pos;
    const value = this.uint64();
    if (value >= bound || this.pos - start > 5) throw new Error('invalid tag or length');
    return value;
  }

  private byte(): number {
    return this.buffer[this.advance(1)] as number;
  }

  /** Returns where the bytes that it passed begin. */
  private advance(count: number): number {
    if (this.pos + count > this.len) throw new RangeError('index out of range');
    this.pos += count;
    return this.pos - count;
  }
}
