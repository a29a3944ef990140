import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, expect, test } from 'vitest';
import { ROOT, sandbox } from './command.js';

const DECORATED = `import { type Context, inject, LocalNode, on, plugin } from 'peerbus';
import { Chat } from '../types.js';
import data from '../data.json';
let mode: string;
const spy = (...args: unknown[]): any => { mode = args.length === 1 ? 'legacy' : 'standard'; };
export class NoPlugin {}
@plugin() @spy export class Decorated {
  private readonly node = inject(LocalNode);
  seen = [mode, data.n];
  @on(Chat) hear(line: string, _: Context) { this.seen.push(line); }
}`;
const BODY = "{ node = inject(LocalNode); seen = ['plain']; }";

const box = sandbox({
  'types.ts': "import { message, text } from 'peerbus'; export const Chat = message('chat', text());",
  'data.json': '{ "n": 1 }',
  'standard/plugin.ts': DECORATED,
  'legacy/plugin.ts': DECORATED,
  'legacy/tsconfig.json': '{ "extends": "./base.json" }',
  'legacy/base.json': '{ "compilerOptions": { "experimentalDecorators": true } }',
  'esm.mjs': `import { inject, LocalNode } from 'peerbus'; export default class Esm ${BODY}`,
  'a b#/index.js': `import { inject, LocalNode } from 'peerbus/core'; export class Folder ${BODY}`,
  'common.cjs': `const { inject, LocalNode } = require('peerbus'); module.exports = class Common ${BODY}`,
  'named.cjs': `const { inject, LocalNode } = require('peerbus'); Object.assign(exports, { Named: class Named ${BODY} });`,
  'common.cts': `const { inject, LocalNode } = require('peerbus'); class Typed ${BODY}; export = Typed;`,
  'list.js': `import { configure } from 'peerbus'; import { Tls } from 'peerbus/tls';
    export const plugins = [Tls, configure(class Given { constructor(seen) { this.seen = seen; } }, ['given'])];`,
  'two.js': 'export class One {} export class Two {}',
  'node_modules/theirs/package.json': '{ "type": "module", "exports": { "import": "./main.js" } }',
  'node_modules/theirs/main.js': `import { inject, LocalNode } from 'peerbus'; export class Theirs ${BODY}`,
  'node_modules/theirs/node_modules/peerbus/index.js': "throw new Error('a second copy');",
  'empty.js': 'export const n = 1;',
  'broken.ts': '\nclass {{',
  'throws.js': "throw new Error('not today');",
  'needs.js': "import 'absent';",
  'decorated.mjs': '@plugin() export class A {}',
  // One process for all, as Node's own loader is what is tested.
  'load.mjs': `const { loadPlugins } = await import(process.argv[2] + '/src/cli/loader/plugin-module.js');
    const { createNode, message, text } = await import(process.argv[2] + '/src/index.js');
    const results = {};
    for (const name of process.argv.slice(3)) {
      try {
        const plugins = await loadPlugins(name);
        const node = await createNode({ plugins });
        await node.broadcast(message('chat', text()), 'hi', { self: true });
        await node.close();
        results[name] = plugins.flatMap(({ Class }, at) => [(Class ??= plugins[at]).name, ...(node.get(Class).seen ?? [])]).join(' ');
      } catch (error) {
        results[name] = error.code + ' ' + error.message;
      }
    }
    console.log(JSON.stringify(results));`,
});

const CASES: [string, RegExp][] = [
  ['standard/plugin.ts', /^Decorated standard 1 hi$/],
  ['./legacy/plugin', /^Decorated legacy 1 hi$/],
  ['esm.mjs', /^Esm plain$/],
  ['a b#', /^Folder plain$/],
  ['common.cjs', /^Common plain$/],
  ['named.cjs', /^Named plain$/],
  ['common.cts', /^Typed plain$/],
  ['list.js', /^Tls Given given$/],
  ['two.js#Two', /^Two$/],
  ['theirs', /^Theirs plain$/],
  ['peerbus/kademlia', /^Kademlia$/],
  ['broadcast', /^Broadcast$/],
  ['two.js', /^BAD_PLUGIN .* as in two.js#One. It has: One, Two.$/],
  ['empty.js', /^BAD_PLUGIN .* Export a class/],
  ['none.ts', /^BAD_PLUGIN There is no plugin file .*none.ts/],
  ['brodcast', /^BAD_PLUGIN .* Did you mean 'broadcast'\?$/],
  ['broken.ts', /^BAD_PLUGIN .*broken.ts:2:7: Expected identifier/],
  ['throws.js', /^BAD_PLUGIN Cannot load the plugin throws.js: not today$/],
  ['needs.js', /^BAD_PLUGIN .* Cannot find package 'absent'/],
  ['decorated.mjs', /^BAD_PLUGIN .* end its name in .ts/],
];

let results: Record<string, string>;
beforeAll(async () => {
  const dist = pathToFileURL(join(ROOT, 'dist')).href;
  const { stdout, stderr } = await box.exec([process.execPath, 'load.mjs', dist, ...CASES.map(([name]) => name)]).ended;
  expect(stderr).toBe('');
  results = JSON.parse(stdout);
});

test.each(CASES)('in a folder with no peerbus, %s gives %s', (name, result) => {
  expect(results[name]).toMatch(result);
});
