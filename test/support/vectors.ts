import { existsSync, readFileSync } from 'node:fs';
import type { TestContext } from 'vitest';

/** Reads public test data in place, or skips the test where it is absent. */
export function readVectors(name: string, context: TestContext) {
  const file = new URL(`../../../shared/vectors/${name}`, import.meta.url);
  if (!existsSync(file)) context.skip(`../shared/vectors/${name} is not beside this checkout`);
  return JSON.parse(readFileSync(file, 'utf8'));
}

export const fromHex = (hex: string) => new Uint8Array(Buffer.from(hex, 'hex'));
export const toHex = (...pieces: Uint8Array[]) => Buffer.concat(pieces).toString('hex');
