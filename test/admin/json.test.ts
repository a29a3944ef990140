import { expect, test } from 'vitest';
import { fromJson } from '../../plugins/admin/json.js';
import { node } from '../support/programs.js';

test('a key __proto__ stays a key', () => {
  const value = fromJson(JSON.parse('{"__proto__":{"$bigint":"7"},"a":{"__proto__":{"b":1}}}'));
  expect([Object.entries(value)[0], value.a.b]).toEqual([['__proto__', 7n], undefined]);
});

test('an object with the key 1023 takes no room for the keys below it', async () => {
  const program = `
    import { fromJson } from './dist/plugins/admin/json.js';
    console.log(fromJson(JSON.parse('[' + Array(10_000).fill('{"1023":{"$bigint":"7"}}') + ']'))[9999][1023]);`;
  const flags = ['--max-old-space-size=48', '--input-type=module', '--eval', program];
  expect(await node(flags, undefined, { NO_COLOR: '1' })).toMatchObject({ code: 0, stdout: '7n\n' });
});
