/** The recorded sets, one folder for each version of the formats. */

import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const HOME = fileURLToPath(new URL('.', import.meta.url));

export const SETS = readdirSync(HOME).filter((name) => /^v\d+$/.test(name));

export function readRecording(set: string, file: string) {
  return JSON.parse(readFileSync(join(HOME, set, file), 'utf8'));
}

export const toHex = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex');
export const fromHex = (hex: string) => new Uint8Array(Buffer.from(hex, 'hex'));
export const utf8 = (text: string) => new TextEncoder().encode(text);
