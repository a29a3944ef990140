import { expect, test } from 'vitest';
import { node, project } from '../support/programs.js';

const manifest = { dependencies: { '@noble/hashes': '*' }, devDependencies: { zod: '*' } };
const check = (files: Record<string, string>) =>
  node(['scripts/check-imports.mjs', project({ 'package.json': manifest, ...files })]);

/** A file, what it holds, and the complaint. */
const BREACHES: [string, string, string][] = [
  ['src/node/a.ts', "import type { B } from '../../plugins/b/index.js';", 'may not import a plugin'],
  ['src/node/b.ts', "import '../index.js';", 'may not import what loads plugins'],
  ['src/node/c.ts', "import {\n  connect,\n} from 'node:net';", 'belong in platform/'],
  ['src/node/d.ts', "import net from 'net';", 'belong in platform/'],
  ['src/node/e.ts', "import 'peerbus/tcp';", 'use a relative path'],
  ['src/node/f.ts', "import '../../test/a.js';", 'only src/ and plugins/'],
  ['src/node/g.ts', "const glob = '/*';\nimport 'zod';\n/** A comment. */", 'no dependency'],
  ['plugins/a/a.ts', "export * from '../../src/node/a.js';", 'only src/core.ts'],
  ['plugins/a/b.ts', "await import('../b/inner.js');", 'only src/core.ts'],
  ['plugins/a/c.ts', "import '#platform';", 'only src/core.ts'],
  ...[
    'Date.now()',
    'new Date()',
    'performance.now()',
    'setTimeout(run, 1)',
    'globalThis.setInterval(run, 1)',
    'new Promise(setImmediate)',
    'AbortSignal.timeout(1)',
    'process.hrtime.bigint()',
    'crypto.getRandomValues(bytes)',
    "import { randomBytes } from 'node:crypto'",
    "import * as timers from 'node:timers/promises'",
    // biome-ignore lint/suspicious/noTemplateCurlyInString: it is the source of a template
    '`id ${Math.random()}`',
  ].map((code, index): [string, string, string] => [`plugins/a/ambient${index}.ts`, code, 'injected Clock and Random']),
];

test('each breach of a rule is named', async () => {
  const { code, stdout } = await check(Object.fromEntries(BREACHES.map(([file, content]) => [file, content])));
  expect(code).toBe(1);
  const lines = stdout.split('\n');
  for (const [file, content, complaint] of BREACHES) {
    expect(lines.filter((line) => line.startsWith(`${file} `)).join(), content).toContain(complaint);
  }
});

test.each([
  [
    'a cycle: src/a.ts → src/b.ts → src/a.ts',
    { 'src/a.ts': "import './b.js';", 'src/b.ts': "import type { A } from './a.js';" },
  ],
  ['a cycle', { 'src/a.ts': "import '#platform';", 'src/platform/browser.ts': "import '../a.js';" }],
  ['no source file', {}],
])('the check fails with %s', async (problem, files) => {
  expect(await check(files)).toMatchObject({ code: 1, stdout: expect.stringContaining(problem) });
});

test('what the rules allow passes', async () => {
  const result = await check({
    'src/index.browser.ts': "import '../plugins/a/index.js';",
    'src/platform/clock.ts': "import 'node:timers'; Date.now();",
    'src/node/a.ts':
      "// No Date.now() and no import 'zod'.\nconst words = ['setTimeout', \"from 'zod'\", new Date(at)];",
    'plugins/a/index.ts': `import '../../src/core.js'; import '../b/index.js'; import './inner.js';
      import '#proto/a'; import 'node:net'; import '@noble/hashes/sha2.js';`,
  });
  expect(result).toMatchObject({ code: 0, stdout: 'The imports of 4 files are in order.\n' });
});
