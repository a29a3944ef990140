import { existsSync, readFileSync } from 'node:fs';

const DIRECTORY = new URL('../../../shared/vectors/', import.meta.url);

/** The reason to skip a test with, when `readVectors` finds nothing. */
export const VECTORS_MISSING: string = 'the public test vectors are not in ../shared/vectors, beside the checkout';

/** The parsed contents of a file of public vectors, such as `noise-xx.json`, or `undefined` if it is absent. */
// biome-ignore lint/suspicious/noExplicitAny: each file has a shape of its own, which the test that reads it asserts on
export function readVectors(name: string): any | undefined {
  const file = new URL(name.endsWith('.json') ? name : `${name}.json`, DIRECTORY);
  return existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : undefined;
}
