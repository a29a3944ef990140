import { json, msgpack } from 'peerbus';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { failure, through } from './expectations.js';

const nested = (depth: number) => JSON.parse('['.repeat(depth) + ']'.repeat(depth));

describe.each(Object.entries({ json, msgpack }))('%s', (name, make) => {
  test.each([
    ['zod', z.object({ items: z.array(z.number()), tag: z.string().default('none') })],
    ['valibot', v.object({ items: v.array(v.number()), tag: v.optional(v.string(), 'none') })],
  ])('a %s schema checks what arrives, and gives its output', (_, schema) => {
    const codec = make(schema);
    expect(codec.name).toBe(name);
    expect(through(codec, { items: [1] })).toEqual({ items: [1], tag: 'none' });
    expect(() => through(codec, { items: [1, 'two'] })).toThrow(
      failure('DECODE_FAILED', 'value.items[1] does not fit'),
    );
  });

  test('an async schema is a clear error', () => {
    const schema = v.pipeAsync(
      v.number(),
      v.checkAsync(() => Promise.reject(new Error('late'))),
    );
    expect(() => through(make(schema), 1)).toThrow(failure('DECODE_FAILED', 'The schema is async'));
  });

  test.each([
    ['maxDepth', nested, 256],
    ['maxObjects', (count: number) => Array(count - 1).fill({}), 500_000],
  ])('both ends stop exactly past the default %s', (limit, build, most) => {
    expect(through(make(), build(most))).toHaveLength(build(most).length);
    expect(() => make().encode(build(most + 1))).toThrow(failure('ENCODE_FAILED', limit));
    const roomy = make(z.any(), { [limit]: most + 1 });
    const bytes = roomy.encode(build(most + 1));
    expect(() => make().decode(bytes)).toThrow(failure('DECODE_FAILED', limit));
    expect(roomy.decode(bytes)).toHaveLength(build(most + 1).length);
  });

  test('the greatest depth that may be allowed does not overflow the stack', () => {
    expect(JSON.stringify(through(make({ maxDepth: 1000 }), nested(1000)))).toHaveLength(2000);
  });

  test('a value that holds itself is named', () => {
    const loop = { inner: {} };
    loop.inner = { back: loop };
    expect(() => make().encode(loop)).toThrow(failure('ENCODE_FAILED', 'value.inner.back'));
  });

  test('a mistake in the arguments is explained', () => {
    expect(() => make({ maxDept: 1 } as never)).toThrow(failure('BAD_OPTION', "Did you mean 'maxDepth'"));
    expect(() => make('strict' as never)).toThrow(failure('BAD_OPTION', 'must be an object'));
  });
});
