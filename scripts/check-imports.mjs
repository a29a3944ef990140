// Checks the arrows between src/ and plugins/, type-only ones included. Usage: check-imports.mjs [ROOT]
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';

process.chdir(process.argv[2] ?? '.');

const IMPORT = /(?<![.\w])(?:from|import|require)\s*\(?\s*['"]([^'"]+)['"]/g;
const AMBIENT = /(?<![.\w])(?:setTimeout|setInterval|setImmediate|Date\.now|Math\.random|performance\.now)\(/;
const JOINS_PLUGINS = /^src\/(index[.\w]*\.ts$|sim\/|cli\/)/;
const TOUCHES_THE_WORLD = /^src\/(platform|sim|cli)\//;

const problems = [];
const graph = new Map();

function breach(file, specifier, target) {
  const [top, folder] = file.split('/');
  if (top === 'src') {
    if (target?.startsWith('plugins/') && !JOINS_PLUGINS.test(file)) return 'the core may not import a plugin';
    return specifier.startsWith('node:') && !TOUCHES_THE_WORLD.test(file) ? 'node: imports belong in platform/' : '';
  }
  const allowed = !target || target === 'src/core.ts' || target.startsWith(`plugins/${folder}/`);
  const isFace = /^plugins\/[^/]+\/index\.ts$/.test(target ?? '');
  if ((allowed || isFace) && !/^(#platform|peerbus)/.test(specifier)) return '';
  return "a plugin may import only src/core.ts and other plugins' index.ts";
}

for (const top of ['src', 'plugins'].filter((folder) => existsSync(folder))) {
  for (const name of readdirSync(top, { recursive: true }).filter((each) => each.endsWith('.ts'))) {
    const file = `${top}/${name.replaceAll('\\', '/')}`;
    const code = readFileSync(file, 'utf8').replace(/\/\*[\s\S]*?\*\/|^\s*\/\/.*$/gm, '');
    if (AMBIENT.test(code) && !TOUCHES_THE_WORLD.test(file))
      problems.push(`${file}: use the injected Clock and Random`);
    graph.set(file, []);
    for (const [, specifier] of code.matchAll(IMPORT)) {
      const relative = specifier.startsWith('.') ? posix.join(posix.dirname(file), specifier) : undefined;
      const target = specifier === '#platform' ? 'src/platform/node.ts' : relative?.replace(/\.js$/, '.ts');
      if (target) graph.get(file).push(target);
      const problem = breach(file, specifier, target);
      if (problem) problems.push(`${file} imports ${specifier}: ${problem}`);
    }
  }
}

const visited = new Set();
function visit(file, path) {
  if (path.includes(file)) problems.push(`a cycle: ${[...path.slice(path.indexOf(file)), file].join(' → ')}`);
  if (visited.has(file)) return;
  visited.add(file);
  for (const target of graph.get(file) ?? []) visit(target, [...path, file]);
}
for (const file of graph.keys()) visit(file, []);

if (graph.size === 0) problems.push('no source file was found');
console.log(problems.join('\n') || `The imports of ${graph.size} files are in order.`);
process.exitCode = problems.length > 0 ? 1 : 0;
