// Describes each entry point of the package, going by the `exports` of package.json.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../stamp.mjs';
import { exportsOf, hasDoc, packagesBehind, referencesOf, textOf } from './declarations.mjs';
import { page } from './page.mjs';

const byName = (a, b) => (a.name < b.name ? -1 : a.name > b.name ? 1 : 0);

/** The core comes first, so that what several entry points export is described under it. */
function entryPoints() {
  const { exports } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const plugins = readdirSync(join(ROOT, 'plugins')).map((name) => `./${name}`);
  const subpaths = new Set(['./core', ...plugins.sort(), ...Object.keys(exports)]);
  return [...subpaths].flatMap((subpath) => {
    const target = subpath in exports ? exports[subpath] : exports['./*'];
    if (subpath === './*' || !target?.types) return [];
    const name = subpath === '.' ? 'index' : subpath.slice(2);
    const title = `peerbus${subpath.slice(1)}`;
    const entry = { name, title, path: join(ROOT, target.types.replace('*', name)) };
    if (!existsSync(entry.path)) throw new Error(`${entry.path} is missing. Run npm run build.`);
    if (!target.browser) return [entry];
    return [entry, { name: `${name}.browser`, title: `${title} in browsers`, path: join(ROOT, target.browser.types) }];
  });
}

/** What `declarations` refer to, directly or not, that no entry point exports. */
function unexported(declarations, homes) {
  const found = new Set(declarations);
  for (const declaration of found) {
    if (declaration.from) continue;
    for (const next of referencesOf(declaration)) if (!homes.has(next)) found.add(next);
  }
  return [...found].filter((declaration) => !declarations.includes(declaration)).sort(byName);
}

function describe(entry, homes) {
  const own = entry.exports.filter(({ declaration }) => homes.get(declaration) === entry);
  const borrowed = new Map();
  for (const { name, declaration } of entry.exports) {
    const home = homes.get(declaration);
    if (home !== entry) borrowed.set(home, [...(borrowed.get(home) ?? []), name]);
  }
  const reexports = [...borrowed].map(([home, names]) => {
    const what = names.length === home.exports.length ? '*' : `{ ${names.join(', ')} }`;
    return `export ${what} from '${home.title}';`;
  });
  const exported = own.map(({ name, typeOnly, declaration }) => {
    if (declaration.from) return `export { ${declaration.name} as ${name} } from '${declaration.from}';`;
    const text = textOf(declaration).replace(/^(?=[a-z])/gm, 'export ');
    const notes = [
      name !== declaration.name && `// Exported as ${name}.`,
      typeOnly && /^export (abstract class|class|const|function) /m.test(text) && '// Exported as a type only.',
    ];
    return [...notes.filter(Boolean), text].join('\n');
  });
  const reached = unexported(
    own.map(({ declaration }) => declaration),
    homes,
  );
  const imports = reached.filter(({ from }) => from).map(({ from, name }) => `import { ${name} } from '${from}';`);
  const hidden = reached.filter(({ from }) => !from).map(textOf);
  const blocks = [[...new Set(imports), ...reexports].join('\n'), ...exported];
  if (hidden.length > 0) blocks.push('// Not exported, but part of the types above:', ...hidden);
  return `# ${entry.title}\n\n\`\`\`ts\n${blocks.filter(Boolean).join('\n\n')}\n\`\`\`\n`;
}

/** An overview and the page of each entry point, by their names, and the exports that lack a TSDoc. */
export function describeEntryPoints() {
  const entries = entryPoints().map((entry) => ({ ...entry, exports: exportsOf(entry.path).sort(byName) }));
  const homes = new Map();
  const undocumented = [];
  for (const entry of entries) {
    for (const { name, declaration } of entry.exports) {
      if (homes.has(declaration)) continue;
      homes.set(declaration, entry);
      if (!declaration.from && !hasDoc(declaration)) undocumented.push(`${name} of ${entry.title}`);
    }
  }
  const overview = page('The package', {
    'Entry points': entries.map(({ title }) => title),
    'Packages that its declarations import, each of which must bring its own types': packagesBehind(
      entries.map(({ path }) => path),
    ),
  });
  const pages = new Map([['_package', overview], ...entries.map((entry) => [entry.name, describe(entry, homes)])]);
  return { pages, undocumented };
}
