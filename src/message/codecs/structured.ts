/** What `json()` and `msgpack()` share: their limits, and schemas. */

import type { StandardSchemaV1 } from '@standard-schema/spec';
import { checkOptions, rules } from '../../node/check-options.js';
import { PeerbusError } from '../../node/errors.js';
import { ignore } from '../../node/promises.js';
import { printable } from '../../node/wording.js';
import type { Codec } from '../codec.js';
import { cannotDecode } from './failures.js';

/** How many objects and arrays a value may hold, unless its codec is told otherwise. */
export const DEFAULT_MAX_OBJECTS = 500_000;
const DEFAULT_MAX_DEPTH = 256;
/** Encoding recurses, so a depth much beyond this would overflow the stack. */
const HIGHEST_MAX_DEPTH = 1000;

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
    const [schema, options = {}] = isSchema(first) ? [first, second] : [undefined, first ?? second];
    checkOptions(`${name}()`, options, { maxObjects: rules.integer(1), maxDepth: rules.integer(1, HIGHEST_MAX_DEPTH) });
    const { maxObjects = DEFAULT_MAX_OBJECTS, maxDepth = DEFAULT_MAX_DEPTH } = options;
    const { encode, decode } = make({ maxObjects, maxDepth });
    return { name, encode, decode: schema ? (bytes) => validate(schema, decode(bytes)) : decode };
  };
}

/** Why a value with this many objects, at this depth, is refused, if it is. */
export function excess(objects: number, depth: number, limits: StructureLimits): string | undefined {
  if (objects > limits.maxObjects) return tooManyObjects(limits.maxObjects);
  if (depth <= limits.maxDepth) return undefined;
  return `nests more than ${limits.maxDepth} deep, or holds itself. Flatten it, or raise the codec's maxDepth at both ends`;
}

/** Completes "value …" for one that is past `maxObjects`. */
export function tooManyObjects(maxObjects: number): string {
  return `goes past ${maxObjects} objects and arrays in all. Split the value, or raise the codec's maxObjects at both ends`;
}

/** Some libraries' schemas are functions. */
function isSchema(value: unknown): value is StandardSchemaV1 {
  return '~standard' in Object(value);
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
