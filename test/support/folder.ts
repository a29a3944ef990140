import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

/** An empty folder, which is removed when the test ends. Its path is short, since a Unix socket's must be. */
export function folder(): string {
  const path = mkdtempSync(join(tmpdir(), 'pb-'));
  onTestFinished(() => rmSync(path, { recursive: true, force: true }));
  return path;
}
