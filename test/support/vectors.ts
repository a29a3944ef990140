import { existsSync, readFileSync } from 'node:fs';
import type { TestContext } from 'vitest';

/** Reads public test data in place, or skips the test where it is absent. */
export function readVectorFile(name: string, context: TestContext): Buffer {
  const file = new URL(`../../../shared/vectors/${name}`, import.meta.url);
  if (!existsSync(file)) context.skip(`../shared/vectors/${name} is not beside this checkout`);
  return readFileSync(file);
}

/** The same, for JSON. */
export function readVectors(name: string, context: TestContext) {
  return JSON.parse(readVectorFile(name, context).toString());
}

export const fromHex = (hex: string) => new Uint8Array(Buffer.from(hex, 'hex'));
export const toHex = (...pieces: Uint8Array[]) => Buffer.concat(pieces).toString('hex');
