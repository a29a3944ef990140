// Checks the arrows between src/ and plugins/, type-only ones included. Usage: check-imports.mjs [ROOT]
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { posix } from 'node:path';

process.chdir(process.argv[2] ?? '.');

const STRING = /'(?:\\.|[^'\\\n])*'|"(?:\\.|[^"\\\n])*"/;
const TEMPLATE = /`(?:\\[\s\S]|[^`\\])*`/;
const COMMENT = /\/\*[\s\S]*?\*\/|(?<!\\)\/\/.*/;
const TOKEN = new RegExp(`${STRING.source}|${TEMPLATE.source}|${COMMENT.source}`, 'g');
const IMPORT = /(?<![.\w])(?:from|import|require)\s*\(?\s*$/;

/** What would escape the simulator's clock or seed. */
const AMBIENT = [
  /(?<![.\w])(?:(?:globalThis|window|self)\.)?(?:setTimeout|setInterval|setImmediate)\b/,
  /\b(?:Date\.now|performance\.now|process\.(?:hrtime|uptime)|AbortSignal\.timeout|Math\.random)\b/,
  /\bnew Date\b(?!\(\s*[^\s)])/,
  /\b(?:getRandomValues|randomBytes|randomFill|randomFillSync|randomInt|randomUUID|randomSecretKey)\b/,
];
const AMBIENT_MODULE = /^(node:)?timers\b/;

const JOINS_PLUGINS = /^src\/(index[.\w]*\.ts$|sim\/|cli\/)/;
const TOUCHES_THE_WORLD = /^src\/(platform|sim|cli)\//;
const PLATFORMS = ['src/platform/node.ts', 'src/platform/browser.ts'];

const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
const shipped = { ...manifest.dependencies, ...manifest.peerDependencies, ...manifest.optionalDependencies };

/** A file's imports, and its code without comments or the text of strings. */
function read(file) {
  const specifiers = [];
  const source = readFileSync(file, 'utf8');
  const code = source.replace(TOKEN, (token, at) => {
    if (token.startsWith('/')) return '';
    if (IMPORT.test(source.slice(Math.max(0, at - 40), at))) specifiers.push(token.slice(1, -1));
    return token.startsWith('`') ? (token.match(/\$\{[^}]*/g) ?? []).join(' ') : "''";
  });
  return { specifiers, code };
}

/** The source files that an import leads to. */
function targetsOf(file, specifier) {
  if (specifier === '#platform') return PLATFORMS;
  return specifier.startsWith('.') ? [posix.join(posix.dirname(file), specifier).replace(/\.js$/, '.ts')] : [];
}

function fileBreach(file, target) {
  if (!/^(src|plugins)\//.test(target)) return 'only src/ and plugins/ are built';
  const [top, folder] = file.split('/');
  if (top === 'plugins') {
    const isFace = target === 'src/core.ts' || /^plugins\/[^/]+\/index\.ts$/.test(target);
    if (isFace || target.startsWith(`plugins/${folder}/`)) return undefined;
    return "a plugin may import only src/core.ts and other plugins' index.ts";
  }
  if (JOINS_PLUGINS.test(file)) return undefined;
  if (target.startsWith('plugins/')) return 'the core may not import a plugin';
  return JOINS_PLUGINS.test(target) ? 'the core may not import what loads plugins' : undefined;
}

function moduleBreach(file, specifier) {
  if (specifier.startsWith('#proto/')) return undefined;
  if (specifier.startsWith('node:') || isBuiltin(specifier)) {
    if (TOUCHES_THE_WORLD.test(file)) return undefined;
    if (AMBIENT_MODULE.test(specifier)) return 'use the injected Clock and Random';
    return file.startsWith('src/') ? 'node: imports belong in platform/' : undefined;
  }
  const [name] = specifier.match(/^(@[^/]+\/)?[^/]*/);
  if (name === 'peerbus') return 'use a relative path, so that these rules can follow it';
  return Object.hasOwn(shipped, name) ? undefined : 'users do not have it, as it is no dependency in package.json';
}

const problems = [];
const graph = new Map();

for (const top of ['src', 'plugins'].filter((folder) => existsSync(folder))) {
  for (const name of readdirSync(top, { recursive: true }).filter((each) => each.endsWith('.ts'))) {
    const file = `${top}/${name.replaceAll('\\', '/')}`;
    const { specifiers, code } = read(file);
    for (const pattern of TOUCHES_THE_WORLD.test(file) ? [] : AMBIENT) {
      const use = code.match(pattern);
      if (use) problems.push(`${file} uses ${use[0]}: use the injected Clock and Random`);
    }
    graph.set(file, []);
    for (const specifier of specifiers) {
      const targets = targetsOf(file, specifier);
      graph.get(file).push(...targets);
      const problem = targets.length > 0 ? fileBreach(file, targets[0]) : moduleBreach(file, specifier);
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
