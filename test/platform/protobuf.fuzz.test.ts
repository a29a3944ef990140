import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import protobufjs from 'protobufjs';
import { describe, expect, test } from 'vitest';
import lean from '../../src/platform/protobuf/index.js';
import { runs } from '../support/fuzz.js';
import { ROOT } from '../support/programs.js';

const RUNS = runs(15);

const SCALARS = {
  bool: fc.boolean(),
  bytes: fc.uint8Array({ maxLength: 200, size: 'medium' }),
  double: fc.double({ noNaN: true }),
  int32: fc.integer(),
  string: fc.oneof(fc.string({ unit: 'binary' }), fc.constant('\ufeffmarked')),
  uint32: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
  uint64: fc.maxSafeNat(),
};

function valuesOf(type) {
  const fields = type.fieldsArray.map(({ name, type: scalar, resolvedType, repeated, map }) => {
    const one = resolvedType?.fieldsArray ? valuesOf(resolvedType) : SCALARS[resolvedType ? 'int32' : scalar];
    if (!one || map) throw new Error(`Add the type of ${type.fullName}.${name} to src/platform/protobuf, and here.`);
    return [name, repeated ? fc.array(one, { maxLength: 3 }) : one];
  });
  return fc.record(Object.fromEntries(fields), { requiredKeys: [] });
}

const typesIn = (space) => [...(space.fieldsArray ? [space] : []), ...(space.nestedArray ?? []).flatMap(typesIn)];

/** The generated module, bound to a runtime. */
function generated(name, runtime) {
  const source = readFileSync(join(ROOT, `dist/proto/${name}.js`), 'utf8');
  const body = source.replace(/^import .*|^export (?=const)|^export (default .*|\{[^}]*\})/gm, '');
  return new Function('$protobuf', `${body}; return $root;`)({ ...runtime, roots: {} });
}

function outcome(Message, bytes) {
  const plain = (value) => {
    if (typeof value !== 'object' || value === null) return value;
    if (value.toNumber) return value.toNumber();
    return value instanceof Uint8Array ? [...value] : Object.entries(value).map(([key, each]) => [key, plain(each)]);
  };
  try {
    return plain(Message.decode(bytes));
  } catch {
    return 'refused';
  }
}

describe.each(readdirSync(join(ROOT, 'proto')))("the browser's runtime, on %s", (file) => {
  test('writes what protobufjs writes, and reads it the same way, also when it is damaged', () => {
    const roots = [lean, protobufjs].map((runtime) => generated(file.replace('.proto', ''), runtime));
    const damage = fc.array(fc.tuple(fc.nat(), fc.nat(2), fc.uint8Array({ maxLength: 3 })), { maxLength: 6 });
    for (const type of typesIn(protobufjs.loadSync(join(ROOT, 'proto', file)).resolveAll())) {
      const path = type.fullName.split('.').slice(1);
      const [Ours, Theirs] = roots.map((root) => path.reduce((space, name) => space[name], root));
      const property = fc.property(valuesOf(type), damage, (value, cuts) => {
        const bytes = Ours.encode(value).finish();
        expect(Buffer.from(bytes).toString('hex')).toBe(Theirs.encode(value).finish().toString('hex'));
        expect(outcome(Ours, bytes)).not.toBe('refused');
        const damaged = cuts.map(
          ([at, count, put]) => bytes.length && [...bytes].toSpliced(at % bytes.length, count, ...put),
        );
        for (const each of [bytes, ...damaged]) {
          // Not at the start of its buffer, as what comes from a link seldom is.
          const input = Uint8Array.from([0, ...(each || [])]).subarray(1);
          expect(outcome(Ours, input)).toEqual(outcome(Theirs, input));
        }
      });
      fc.assert(property, RUNS);
    }
  });
});
