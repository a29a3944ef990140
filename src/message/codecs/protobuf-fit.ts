/** A quick proof, from a reflected type's fields, that a value will survive protobufjs. */

/** `true` only if the value is sure to survive. `false` says nothing. */
export type Fits = (value: unknown, depth: number) => boolean;

/** The parts of protobufjs's `Type` and `Enum` that are read here. */
interface Reflected {
  readonly fieldsArray?: readonly ReflectedField[];
  readonly valuesById?: Readonly<Record<number, string>>;
}

interface ReflectedField {
  readonly name: string;
  readonly type: string;
  readonly map: boolean;
  readonly repeated: boolean;
  readonly required: boolean;
  readonly partOf: { readonly oneof: readonly string[] } | null;
  resolve(): { readonly resolvedType: Reflected | null };
}

/** Anything deeper is left to the full check, which also catches a value that holds itself. */
const MAX_DEPTH = 16;

const unsure: Fits = () => false;
const int32: Fits = (value) => typeof value === 'number' && (value | 0) === value;
const uint32: Fits = (value) => typeof value === 'number' && value >>> 0 === value;
const int64: Fits = (value) => Number.isSafeInteger(value);
const uint64: Fits = (value) => Number.isSafeInteger(value) && Number(value) >= 0;

const SCALARS = new Map<string, Fits>(
  Object.entries({
    int32,
    sint32: int32,
    sfixed32: int32,
    uint32,
    fixed32: uint32,
    int64,
    sint64: int64,
    sfixed64: int64,
    uint64,
    fixed64: uint64,
    double: (value: unknown) => typeof value === 'number',
    float: (value: unknown) => typeof value === 'number' && Number.isFinite(Math.fround(value)),
    bool: (value: unknown) => typeof value === 'boolean',
    string: (value: unknown) => typeof value === 'string' && value.isWellFormed(),
    bytes: (value: unknown) => value instanceof Uint8Array,
  }),
);

/** The proof for a message type. A generated type does not list its fields, so nothing is proven for one. */
export function fitsMessage(type: Reflected, known = new Map<Reflected, Fits>()): Fits {
  const { fieldsArray } = type;
  if (!fieldsArray || fieldsArray.some(({ required }) => required)) return unsure;
  const fields = new Map<string, Fits>();
  const fits: Fits = (value, depth) => {
    if (typeof value !== 'object' || value?.constructor !== Object || depth > MAX_DEPTH) return false;
    let index = 0;
    for (const key in value) {
      // Values mostly list their fields in the type's order, which spares a look-up.
      const check = names[index] === key ? checks[index] : fields.get(key);
      index++;
      // Its constructor has shown it to be a plain object.
      if (!check?.((value as Record<string, unknown>)[key], depth + 1)) return false;
    }
    return true;
  };
  // A type may hold itself, so it is known before its fields are.
  known.set(type, fits);
  for (const field of fieldsArray) fields.set(field.name, fitsField(field, known));
  // As keys, the names are interned, and so compare by identity.
  const names = Object.keys(Object.fromEntries(fields));
  const checks = names.map((name) => fields.get(name));
  return fits;
}

function fitsField(field: ReflectedField, known: Map<Reflected, Fits>): Fits {
  // One member of a oneof can displace another.
  if (field.map || (field.partOf?.oneof.length ?? 0) > 1) return unsure;
  const item = fitsItem(field, known);
  if (!field.repeated) return item;
  return (value, depth) => {
    if (!Array.isArray(value)) return false;
    for (const each of value) if (!item(each, depth)) return false;
    return true;
  };
}

function fitsItem(field: ReflectedField, known: Map<Reflected, Fits>): Fits {
  const type = field.resolve().resolvedType;
  if (!type) return SCALARS.get(field.type) ?? unsure;
  const { valuesById } = type;
  if (valuesById) return (value) => typeof value === 'number' && valuesById[value] !== undefined;
  return known.get(type) ?? fitsMessage(type, known);
}
