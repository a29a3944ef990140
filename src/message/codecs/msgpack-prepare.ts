import { ExtData } from '@msgpack/msgpack';
import { cannotEncode, kindOf } from './failures.js';
import { bigintExtension, MAX_BIGINT_SIZE, NEGATIVE_ZERO, UNDEFINED } from './msgpack-extensions.js';
import { excess, type StructureLimits } from './structured.js';

const BYTE_ORDER_MARK = 0xfeff;

/**
 * Stands between a value and the library, which would turn a `Map` into `{}` and `undefined` into `null` without a
 * word. It returns the value with extensions where it needs them, copying only what changes, or throws.
 */
export class Preparation {
  private readonly path: PropertyKey[] = [];
  private objects = 0;

  constructor(private readonly limits: StructureLimits) {}

  of(value: unknown): unknown {
    if (typeof value === 'number') return Object.is(value, -0) ? NEGATIVE_ZERO : value;
    if (typeof value === 'string') return this.string(value);
    if (typeof value === 'boolean' || value === null) return value;
    if (value === undefined) return UNDEFINED;
    if (Array.isArray(value)) return this.array(value);
    const prototype = typeof value === 'object' ? Object.getPrototypeOf(value) : undefined;
    // Its prototype has shown it to be a plain object.
    if (prototype === Object.prototype || prototype === null) return this.object(value as Record<string, unknown>);
    this.count();
    return this.special(value);
  }

  private special(value: unknown): unknown {
    if (value instanceof Uint8Array || value instanceof ExtData) return value;
    if (value instanceof Date) {
      if (Number.isNaN(value.getTime())) throw cannotEncode(this.path, 'is an invalid Date');
      return value;
    }
    if (typeof value !== 'bigint') {
      throw cannotEncode(this.path, `is ${kindOf(value)}, which msgpack() cannot carry. Send a plain object or array`);
    }
    const extension = bigintExtension(value);
    if (extension.data.length > MAX_BIGINT_SIZE)
      throw cannotEncode(this.path, `is a bigint of over ${MAX_BIGINT_SIZE} B`);
    return extension;
  }

  private string(value: string): string {
    if (value.isWellFormed() && value.charCodeAt(0) !== BYTE_ORDER_MARK) return value;
    throw cannotEncode(this.path, 'has half of a surrogate pair, or starts with a byte-order mark');
  }

  private array(items: unknown[]): unknown[] {
    this.count(1);
    let result = items;
    for (let index = 0; index < items.length; index++) {
      const item = items[index];
      const prepared = this.at(index, item);
      if (Object.is(prepared, item)) continue;
      if (result === items) result = [...items];
      result[index] = prepared;
    }
    return result;
  }

  private object(fields: Record<string, unknown>): object {
    this.count(1);
    let result = fields;
    for (const key of Object.keys(fields)) {
      if (key === '__proto__') throw cannotEncode([...this.path, key], 'is a key that msgpack() refuses');
      const field = fields[this.string(key)];
      const prepared = this.at(key, field);
      if (Object.is(prepared, field)) continue;
      if (result === fields) result = { ...fields };
      result[key] = prepared;
    }
    return result;
  }

  private at(key: PropertyKey, value: unknown): unknown {
    this.path.push(key);
    const prepared = this.of(value);
    this.path.pop();
    return prepared;
  }

  private count(nesting = 0): void {
    const problem = excess(++this.objects, this.path.length + nesting, this.limits);
    if (problem) throw cannotEncode([], problem);
  }
}
