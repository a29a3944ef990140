/** How each kind of field of `binary()` is checked, packed and unpacked. */

import { allocate } from '#platform';
import { view } from '../../platform/bytes.js';
import { Fault, kindOf, under } from './failures.js';
import { tooManyObjects } from './structured.js';
import { fromUtf8, LONE_SURROGATE, toUtf8 } from './text.js';

/** Writes a checked value, and moves past it. */
type Write = (output: Output, value: never) => void;

interface Output {
  readonly bytes: Uint8Array;
  readonly data: DataView;
  at: number;
}

/** Counts what a value makes its receiver allocate. Both ends count alike. */
class Tally {
  private objects = 0;

  constructor(private readonly maxObjects: number) {}

  countObject(): void {
    if (++this.objects > this.maxObjects) throw new Fault(tooManyObjects(this.maxObjects));
  }
}

/** Gathers checked values, and then writes them into an array of exactly their size. */
export class Packer extends Tally {
  private readonly writes: Write[] = [];
  private readonly values: unknown[] = [];
  private size = 0;

  add(write: Write, value: unknown, size: number): void {
    this.writes.push(write);
    this.values.push(value);
    this.size += size;
  }

  finish(): Uint8Array {
    const bytes = allocate(this.size);
    const output = { bytes, data: new DataView(bytes.buffer, bytes.byteOffset, this.size), at: 0 };
    // Each value was checked by the field that added it with its `write`.
    for (let index = 0; index < this.writes.length; index++) this.writes[index]?.(output, this.values[index] as never);
    return bytes;
  }
}

/** A position in the bytes that arrived. */
export class Unpacker extends Tally {
  readonly data: DataView;
  private at = 0;

  constructor(
    readonly bytes: Uint8Array,
    maxObjects: number,
  ) {
    super(maxObjects);
    this.data = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  get left(): number {
    return this.bytes.length - this.at;
  }

  /** Moves past `size` bytes, and returns where they start. */
  take(size: number): number {
    if (size > this.left) throw new Fault('is cut short');
    this.at += size;
    return this.at - size;
  }
}

/** One part of a layout. Its methods throw a `Fault`. No field packs into zero bytes. */
export interface Field {
  pack(value: unknown, packer: Packer): void;
  unpack(unpacker: Unpacker): unknown;
}

type Access =
  'Uint8' | 'Uint16' | 'Uint32' | 'Int8' | 'Int16' | 'Int32' | 'Float32' | 'Float64' | 'BigUint64' | 'BigInt64';

function scalar(access: Access, size: number, expected: string, fits: (value: unknown) => boolean): Field {
  const set: (this: DataView, at: number, value: never, littleEndian: true) => void =
    DataView.prototype[`set${access}`];
  const get: (this: DataView, at: number, littleEndian: true) => unknown = DataView.prototype[`get${access}`];
  const write: Write = (output, value) => {
    set.call(output.data, output.at, value, true);
    output.at += size;
  };
  return {
    pack(value, packer) {
      if (!fits(value)) throw new Fault(`is ${kindOf(value)}, but must be ${expected}`);
      packer.add(write, value, size);
    },
    unpack: (unpacker) => get.call(unpacker.data, unpacker.take(size), true),
  };
}

function integer(access: Access, size: number): Field {
  const span = 2 ** (8 * size);
  const min = access.startsWith('U') ? 0 : -span / 2;
  const fits = (value: unknown): boolean =>
    Number.isInteger(value) && Number(value) >= min && Number(value) < min + span;
  return scalar(access, size, `a whole number from ${min} to ${min + span - 1}`, fits);
}

function bigint(access: Access, min: bigint): Field {
  const max = min + 2n ** 64n - 1n;
  const fits = (value: unknown): boolean => typeof value === 'bigint' && value >= min && value <= max;
  return scalar(access, 8, `a bigint from ${min} to ${max}`, fits);
}

/** It may round, but not to infinity. */
function fitsFloat32(value: unknown): boolean {
  return typeof value === 'number' && Number.isFinite(Math.fround(value)) === Number.isFinite(value);
}

/** What stands before a string, bytes or a list. */
const LENGTH = integer('Uint32', 4);

const writeRun: Write = (output, run: Uint8Array) => {
  output.bytes.set(run, output.at);
  output.at += run.length;
};

function packRun(run: Uint8Array, packer: Packer): void {
  LENGTH.pack(run.length, packer);
  packer.add(writeRun, run, run.length);
}

function unpackRun(unpacker: Unpacker): Uint8Array {
  const length = Number(LENGTH.unpack(unpacker));
  const start = unpacker.take(length);
  return view(unpacker.bytes, start, start + length);
}

const bool: Field = {
  pack: scalar('Uint8', 1, 'true or false', (value) => typeof value === 'boolean').pack,
  unpack(unpacker) {
    const byte = unpacker.data.getUint8(unpacker.take(1));
    if (byte > 1) throw new Fault(`is ${byte}, but a bool is 0 or 1`);
    return byte === 1;
  },
};

const string: Field = {
  pack(value, packer) {
    if (typeof value !== 'string') throw new Fault(`is ${kindOf(value)}, but must be a string`);
    const run = toUtf8(value);
    if (!run) throw new Fault(LONE_SURROGATE);
    packRun(run, packer);
  },
  unpack(unpacker) {
    const value = fromUtf8(unpackRun(unpacker));
    if (value === undefined) throw new Fault('is not UTF-8');
    return value;
  },
};

const bytes: Field = {
  pack(value, packer) {
    if (!(value instanceof Uint8Array)) throw new Fault(`is ${kindOf(value)}, but must be a Uint8Array`);
    packer.countObject();
    packRun(value, packer);
  },
  unpack(unpacker) {
    unpacker.countObject();
    return unpackRun(unpacker);
  },
};

/** The fields that a layout names by a string. */
export const NAMED_FIELDS = {
  u8: integer('Uint8', 1),
  u16: integer('Uint16', 2),
  u32: integer('Uint32', 4),
  u64: bigint('BigUint64', 0n),
  i8: integer('Int8', 1),
  i16: integer('Int16', 2),
  i32: integer('Int32', 4),
  i64: bigint('BigInt64', -(2n ** 63n)),
  f32: scalar('Float32', 4, 'a number within the range of f32', fitsFloat32),
  f64: scalar('Float64', 8, 'a number', (value) => typeof value === 'number'),
  bool,
  string,
  bytes,
};

/** A count, and then that many items. */
export function list(item: Field): Field {
  return {
    pack(value, packer) {
      if (!Array.isArray(value)) throw new Fault(`is ${kindOf(value)}, but must be an array`);
      packer.countObject();
      LENGTH.pack(value.length, packer);
      let index = 0;
      try {
        for (; index < value.length; index++) item.pack(value[index], packer);
      } catch (thrown) {
        throw under(index, thrown);
      }
    },
    unpack(unpacker) {
      unpacker.countObject();
      const count = Number(LENGTH.unpack(unpacker));
      // The array grows only as items are really read, whatever the count claims.
      const items: unknown[] = [];
      try {
        while (items.length < count) items.push(item.unpack(unpacker));
      } catch (thrown) {
        throw under(items.length, thrown);
      }
      return items;
    },
  };
}

/** Its fields, one after another. */
export function struct(fields: readonly { readonly key: string; readonly field: Field }[]): Field {
  const keys = new Set(fields.map(({ key }) => key));
  return {
    pack(value, packer) {
      if (typeof value !== 'object' || value === null) throw new Fault(`is ${kindOf(value)}, but must be an object`);
      packer.countObject();
      for (const key of Object.keys(value)) if (!keys.has(key)) throw under(key, new Fault('is not in the layout'));
      for (const { key, field } of fields) {
        try {
          // Any object can be read by key.
          field.pack((value as Record<string, unknown>)[key], packer);
        } catch (thrown) {
          throw under(key, thrown);
        }
      }
    },
    unpack(unpacker) {
      unpacker.countObject();
      const record: Record<string, unknown> = {};
      for (const { key, field } of fields) {
        try {
          record[key] = field.unpack(unpacker);
        } catch (thrown) {
          throw under(key, thrown);
        }
      }
      return record;
    },
  };
}
