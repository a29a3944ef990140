import { EXT_TIMESTAMP, ExtData, encodeDateToTimeSpec, encodeTimeSpecToTimestamp } from '@msgpack/msgpack';
import { Fault, kindOf, under } from './failures.js';
import { checkKeys } from './msgpack-collections.js';
import {
  bigintExtension,
  foreignExtension,
  INVALID_DATE,
  MAP_TAG,
  NEGATIVE_ZERO,
  SET_TAG,
  typedArrayExtension,
  UNDEFINED,
  utf16Extension,
} from './msgpack-extensions.js';
import { excess, type StructureLimits } from './structured.js';
import { LONE_SURROGATE } from './text.js';

/**
 * Stands between a value and the library, which would turn a `Map` into `{}` and `undefined` into `null` without a
 * word. It returns the value with extensions where it needs them, copying only what changes, or throws a `Fault`.
 * It counts objects exactly as the receiver's `scan` does.
 */
export class Preparation {
  private objects = 0;

  constructor(private readonly limits: StructureLimits) {}

  /** @param depth How many containers are around `value`. */
  of(value: unknown, depth: number): unknown {
    if (typeof value === 'number') {
      if (!Object.is(value, -0)) return value;
    } else if (typeof value === 'string') {
      if (value.isWellFormed()) return value;
    } else if (typeof value === 'boolean' || value === null) {
      return value;
    } else if (typeof value === 'object') {
      return this.object(value, depth);
    }
    this.count(depth);
    return primitiveExtension(value);
  }

  private object(value: object, depth: number): unknown {
    const prototype = Object.getPrototypeOf(value);
    if (Array.isArray(value)) return this.array(value, depth + 1);
    // Its prototype has shown it to be a plain object.
    if (isPlain(prototype)) return this.record(value as Record<string, unknown>, depth + 1);
    this.count(depth);
    if (value instanceof Uint8Array) return value;
    if (value instanceof Map && prototype === Map.prototype) return this.map(value, depth + 1);
    if (value instanceof Set && prototype === Set.prototype) return this.set(value, depth + 1);
    if (value instanceof Date && prototype === Date.prototype) return dateExtension(value);
    if (value instanceof ExtData) return foreignExtension(value);
    return typedArrayExtension(value) ?? refuse(value);
  }

  private array(items: unknown[], depth: number): unknown[] {
    this.count(depth);
    let result = items;
    let index = 0;
    try {
      for (; index < items.length; index++) {
        const item = items[index];
        if (item === undefined && !(index in items)) throw new Fault('is a hole in a sparse array. Fill it');
        const prepared = this.of(item, depth);
        if (Object.is(prepared, item)) continue;
        if (result === items) result = items.slice();
        result[index] = prepared;
      }
    } catch (thrown) {
      throw under(index, thrown);
    }
    return result;
  }

  private record(fields: Record<string, unknown>, depth: number): object {
    this.count(depth);
    let result = fields;
    for (const key in fields) {
      try {
        if (key === '__proto__') throw new Fault('is a key that msgpack() refuses. Use a Map');
        if (!key.isWellFormed()) throw new Fault(`is a key that ${LONE_SURROGATE}`);
        const field = fields[key];
        const prepared = this.of(field, depth);
        if (Object.is(prepared, field)) continue;
        if (result === fields) result = { ...fields };
        result[key] = prepared;
      } catch (thrown) {
        throw under(key, thrown);
      }
    }
    return result;
  }

  private map(map: Map<unknown, unknown>, depth: number): unknown[] {
    this.count(depth);
    checkKeys(map.keys());
    const items: unknown[] = [MAP_TAG];
    for (const [key, item] of map) {
      try {
        items.push(this.of(key, depth), this.of(item, depth));
      } catch (thrown) {
        throw under(typeof key === 'string' ? key : (items.length - 1) / 2, thrown);
      }
    }
    return items;
  }

  private set(set: Set<unknown>, depth: number): unknown[] {
    checkKeys(set);
    return [SET_TAG, ...this.array([...set], depth)];
  }

  private count(depth: number): void {
    const problem = excess(++this.objects, depth, this.limits);
    if (problem) throw new Fault(problem);
  }
}

/** An object of another realm, such as a test runner's sandbox, has an `Object.prototype` of its own. */
function isPlain(prototype: object | null): boolean {
  if (prototype === Object.prototype || prototype === null) return true;
  return Object.getPrototypeOf(prototype) === null && prototype.constructor?.name === 'Object';
}

/** @param value A primitive that plain MessagePack cannot hold. */
function primitiveExtension(value: unknown): ExtData {
  if (value === undefined) return UNDEFINED;
  if (typeof value === 'number') return NEGATIVE_ZERO;
  if (typeof value === 'string') return utf16Extension(value);
  return typeof value === 'bigint' ? bigintExtension(value) : refuse(value);
}

function dateExtension(date: Date): ExtData {
  if (Number.isNaN(date.getTime())) return INVALID_DATE;
  return new ExtData(EXT_TIMESTAMP, encodeTimeSpecToTimestamp(encodeDateToTimeSpec(date)));
}

function refuse(value: unknown): never {
  throw new Fault(`is ${kindOf(value)}, which msgpack() cannot carry. Send plain data in its place`);
}
