/** Reads varints, and protobuf with no schema. */

export class Cursor {
  private at = 0;

  constructor(private readonly bytes: Buffer) {}

  get done(): boolean {
    return this.at === this.bytes.length;
  }

  take(length = this.bytes.length - this.at): Buffer {
    if (this.at + length > this.bytes.length) throw new Error('The bytes end too soon.');
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }

  varint(): number {
    const [byte] = this.take(1);
    return byte < 128 ? byte : byte - 128 + 128 * this.varint();
  }
}

/** The last value of each field by its number: a varint, or bytes. */
export function fieldsOf(bytes: Buffer) {
  const fields = {};
  for (const cursor = new Cursor(bytes); !cursor.done; ) {
    const key = cursor.varint();
    const width = { 1: 8, 5: 4 }[key & 7];
    fields[key >> 3] = (key & 7) === 0 ? cursor.varint() : cursor.take(width ?? cursor.varint());
  }
  return fields;
}
