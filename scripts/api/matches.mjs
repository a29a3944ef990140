import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { filesIn, ROOT } from '../stamp.mjs';

/** Every match of a global pattern in the files of some folders. */
export function matchesIn(folders, ending, pattern) {
  const files = folders.flatMap((folder) => filesIn(folder, ending));
  return files.flatMap((file) => readFileSync(join(ROOT, file), 'utf8').match(pattern) ?? []);
}
