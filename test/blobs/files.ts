import { createCipheriv } from 'node:crypto';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';

export const CHUNK = 65_536;

/** Bytes that look random, and are the same for the same seed. */
export function noise(size: number, seed = 1): Buffer {
  return createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(size));
}

/** A folder that lasts for one test. */
export class Folder {
  readonly root = mkdtempSync(join(tmpdir(), 'peerbus-blobs-'));

  constructor() {
    onTestFinished(() => rmSync(this.root, { recursive: true, force: true }));
  }

  path(name: string) {
    return join(this.root, name);
  }

  write(name: string, content: Uint8Array | string) {
    writeFileSync(this.path(name), content);
    return this.path(name);
  }

  list() {
    return readdirSync(this.root).sort();
  }

  expectFile(name: string, content: Uint8Array | string) {
    expect(readFileSync(this.path(name)).equals(Buffer.from(content)), `${name} is as expected`).toBe(true);
  }
}
