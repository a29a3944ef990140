// Writes the report of the public API to api/, from dist/. With --check it only compares, and fails on any difference.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../stamp.mjs';
import { describeAdmin } from './admin.mjs';
import { describeCodes } from './codes.mjs';
import { describeCommand } from './command.mjs';
import { describeEntryPoints } from './entry-points.mjs';

const FOLDER = join(ROOT, 'api');

/** The lines of `text` that `other` lacks, each after a sign. */
function onlyIn(text, other, sign) {
  const rest = other.split('\n');
  return text.split('\n').flatMap((line) => {
    const at = rest.indexOf(line);
    if (at >= 0) rest.splice(at, 1);
    return at >= 0 || line === '' ? [] : [`  ${sign} ${line}`];
  });
}

function differences(files) {
  return [...new Set([...files.keys(), ...readdirSync(FOLDER)])].flatMap((name) => {
    const path = join(FOLDER, name);
    const before = existsSync(path) ? readFileSync(path, 'utf8').replaceAll('\r\n', '\n') : '';
    const after = files.get(name) ?? '';
    return before === after ? [] : [`api/${name}:`, ...onlyIn(before, after, '-'), ...onlyIn(after, before, '+')];
  });
}

const { pages, undocumented } = describeEntryPoints();
const files = new Map([
  ...[...pages].map(([name, text]) => [`${name}.md`, text]),
  ['_admin-methods.md', await describeAdmin()],
  ['_codes.md', describeCodes()],
  ['_command.md', describeCommand()],
]);
const problems = undocumented.map((name) => `${name} has no TSDoc.`);

if (process.argv.includes('--check')) {
  const changes = differences(files);
  if (changes.length > 0) problems.push(...changes, 'The public API has changed. If that is meant, run `npm run api`.');
} else {
  rmSync(FOLDER, { recursive: true, force: true });
  mkdirSync(FOLDER);
  for (const [name, text] of files) writeFileSync(join(FOLDER, name), text);
}

console.log(problems.join('\n') || `The ${files.size} pages of api/ describe the public API.`);
process.exitCode = problems.length > 0 ? 1 : 0;
