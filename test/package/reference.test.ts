import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createNode } from 'peerbus';
import { expect, test } from 'vitest';
import { ROOT } from '../support/programs.js';

const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');
const rowsOf = (markdown: string) => markdown.match(/(?<=^\| `)\w+(?=` \|)/gm);
const codesOf = (path: string) => read(path).match(/(?<=^ {2}\| ')[A-Z_]+/gm);

test('the docs list exactly the error codes and disconnect reasons', () => {
  const [errors, reasons] = read('docs/errors.md').split('## Disconnect reasons');
  expect(rowsOf(errors)).toContain('TIMEOUT');
  expect(rowsOf(errors)).toEqual(codesOf('src/node/errors.ts'));
  expect(rowsOf(reasons)).toEqual(codesOf('src/node/disconnect-reason.ts'));
});

test('the docs give every limit with its default', async () => {
  await using node = await createNode();
  const rows = read('docs/limits.md').matchAll(/^\| `(\w+)` \| (\d+) ?(MiB|s)? \|/gm);
  const documented = [...rows].map(([, name, number, unit]) => [
    name,
    Number(number) * ({ MiB: 2 ** 20, s: 1000 }[unit] ?? 1),
  ]);
  expect(Object.fromEntries(documented)).toEqual(node.limits);
});
