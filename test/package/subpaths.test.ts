import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { node, project, ROOT, TSC } from '../support/programs.js';

const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

/** Every name by which users can import the package, going by its source. */
const SUBPATHS = [
  'peerbus',
  'peerbus/core',
  ...readdirSync(join(ROOT, 'plugins'))
    .filter((name) => manifest.exports[`./${name}`] !== null)
    .map((name) => `peerbus/${name}`),
  'peerbus/sim',
  'peerbus/testing',
];

test.each([
  ["every subpath, with Node's types", SUBPATHS, ['--types', 'node']],
  ["the core, without Node's types", ['peerbus/core'], []],
  ['the browser entry', ['peerbus'], ['--customConditions', 'browser']],
])('the declarations hold under `tsc --init` with no skipLibCheck: %s', async (_, names, flags) => {
  const folder = project({ 'main.ts': names.map((name, index) => `export * as m${index} from '${name}';`).join('\n') });
  expect(await node([TSC, '--init'], folder)).toMatchObject({ code: 0 });
  const result = await node([TSC, '--noEmit', '--skipLibCheck', 'false', ...flags], folder);
  expect(result).toMatchObject({ code: 0, stdout: '' });
});

test('require() loads every subpath, which a top-level await would prevent', async () => {
  const folder = project({
    'main.cjs': 'for (const name of process.argv.slice(2)) if (Object.keys(require(name)).length) console.log(name);',
  });
  expect(await node(['main.cjs', ...SUBPATHS], folder)).toMatchObject({ code: 0, stdout: `${SUBPATHS.join('\n')}\n` });
});
