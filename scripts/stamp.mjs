import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));

/** The build's own notes. They go when dist/ does, and are not packed. */
export const NOTES = join(ROOT, 'dist/.build');

/** The files beneath a folder of the project whose names have this ending. */
export function filesIn(folder, ending) {
  const names = readdirSync(join(ROOT, folder), { recursive: true });
  return names.filter((name) => name.endsWith(ending)).map((name) => join(folder, name));
}

/** Runs `step`, unless it has succeeded before on inputs with just this content. */
export function unlessFresh(name, inputs, step) {
  const hash = createHash('sha256');
  for (const file of inputs.toSorted()) hash.update(file).update(readFileSync(join(ROOT, file)));
  const digest = hash.digest('hex');
  const stamp = join(NOTES, name);
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === digest) return;
  mkdirSync(NOTES, { recursive: true });
  rmSync(stamp, { force: true });
  step();
  writeFileSync(stamp, digest);
}
