/** What `json()` and `msgpack()` share: their limits, and schemas. */

import type { StandardSchemaV1 } from '@standard-schema/spec';
import { checkOptions, rules } from '../../node/check-options.js';
import { PeerbusError } from '../../node/errors.js';
import { ignore } from '../../node/promises.js';
import { printable } from '../../node/wording.js';
import type { Codec } from '../codec.js';
import { cannotDecode } from './failures.js';

/** Bounds on the shape of a value, since a few bytes can stand for a large object. Both ends apply them. */
export interface StructureOptions {
  /** How many objects and arrays one value may hold. Default 500,000. */
  readonly maxObjects?: number | undefined;
  /** How deep they may nest. Default 256. */
  readonly maxDepth?: number | undefined;
}

/** The same, filled in. */
export type StructureLimits = { readonly [Name in keyof StructureOptions]-?: number };

/** The ways to call `json` and `msgpack`. */
export interface StructuredCodecFactory {
  /** The schema gives the type, and checks what arrives. Handlers get its output. */
  <Schema extends StandardSchemaV1>(
    schema: Schema,
    options?: StructureOptions,
  ): Codec<StandardSchemaV1.InferOutput<Schema>>;
  /** `T` is taken on trust: nothing checks that the peer sent one. */
  <T = unknown>(options?: StructureOptions): Codec<T>;
  <T = unknown>(schema: undefined, options: StructureOptions): Codec<T>;
}

/** Makes the factory of a codec that has limits and takes a schema. */
export function structured(
  name: string,
  make: (limits: StructureLimits) => Omit<Codec<unknown>, 'name'>,
): StructuredCodecFactory {
  return (first?: StandardSchemaV1 | StructureOptions, second?: StructureOptions): Codec<unknown> => {
    const schema = first && '~standard' in first ? first : undefined;
    const options = (second ?? (schema ? undefined : first) ?? {}) as StructureOptions;
    checkOptions(`${name}()`, options, { maxObjects: rules.integer(1), maxDepth: rules.integer(1, 2000) });
    const { encode, decode } = make({ maxObjects: options.maxObjects ?? 500_000, maxDepth: options.maxDepth ?? 256 });
    return { name, encode, decode: schema ? (bytes) => validate(schema, decode(bytes)) : decode };
  };
}

/** Why a value with this many objects, at this depth, is refused, if it is. */
export function excess(objects: number, depth: number, limits: StructureLimits): string | undefined {
  if (depth > limits.maxDepth)
    return `nests more than ${limits.maxDepth} deep, or holds itself. See the codec's maxDepth`;
  if (objects <= limits.maxObjects) return undefined;
  return `holds more than ${limits.maxObjects} objects and arrays. See the codec's maxObjects`;
}

function validate(schema: StandardSchemaV1, value: unknown): unknown {
  const result = schema['~standard'].validate(value);
  if (result instanceof Promise) {
    result.catch(ignore);
    throw new PeerbusError('DECODE_FAILED', 'The schema is async. Do async checks in a validate hook.');
  }
  if (!result.issues) return result.value;
  const { path = [], message = '' } = result.issues[0] ?? {};
  const keys = path.map((step) => (typeof step === 'object' ? step.key : step));
  throw cannotDecode(keys, `does not fit the schema: ${printable(message)}`);
}
