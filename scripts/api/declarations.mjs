// Reads the declaration files that the build emits: what each exports, and what each declaration refers to.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parseSync } from 'oxc-parser';

const modules = new Map();

/** Calls `visit` with every node of a syntax tree. */
function walk(node, visit) {
  if (node === null || typeof node !== 'object') return;
  if (node.type) visit(node);
  for (const child of Object.values(node)) walk(child, visit);
}

function parse(path) {
  const source = readFileSync(path, 'utf8');
  const { program, comments, errors } = parseSync(path, source);
  if (errors.length > 0) throw new Error(`${path}: ${errors[0].message}`);
  return { source, program, comments };
}

/** A module's names. `locals` holds what it declares or imports, and `exports` what it offers. */
function load(path) {
  if (modules.has(path)) return modules.get(path);
  const file = { path, ...parse(path), locals: new Map(), exports: new Map(), stars: [] };
  modules.set(path, file);
  for (const statement of file.program.body) {
    const from = statement.source?.value;
    if (statement.type === 'ExportAllDeclaration') {
      if (statement.exported) throw new Error(`${path}: the API report cannot follow 'export * as'.`);
      file.stars.push(from);
    } else if (statement.type === 'ImportDeclaration') {
      for (const { local, imported, type } of statement.specifiers) {
        file.locals.set(local.name, { from, name: imported?.name ?? (type.includes('Default') ? 'default' : '*') });
      }
    } else if (statement.type === 'ExportNamedDeclaration' && !statement.declaration) {
      for (const { local, exported, exportKind } of statement.specifiers) {
        const typeOnly = exportKind === 'type' || statement.exportKind === 'type';
        file.exports.set(exported.name, { from, name: local.name, typeOnly });
      }
    } else {
      declare(file, statement);
    }
  }
  return file;
}

function declare(file, statement) {
  const node = statement.declaration ?? statement;
  for (const { id } of node.declarations ?? [node]) {
    if (id?.type !== 'Identifier') continue;
    if (!file.locals.has(id.name)) file.locals.set(id.name, { file, name: id.name, parts: [] });
    // Overloads, and a type and a value of one name, are parts of one declaration.
    file.locals.get(id.name).parts.push({ node, start: statement.start });
    if (statement.declaration) file.exports.set(id.name, { name: id.name });
  }
}

const neighbour = (file, from) => join(dirname(file.path), from.replace(/\.js$/, '.d.ts'));

/** The declaration behind a name: ours, `{ from, name }` for a library's, or undefined for a global. */
function resolve(file, { from, name }) {
  if (from === undefined) {
    const local = file.locals.get(name);
    return local?.from ? resolve(file, local) : local;
  }
  if (name === '*' && from.startsWith('.')) return { namespace: load(neighbour(file, from)) };
  return from.startsWith('.') ? exportOf(load(neighbour(file, from)), name) : { from, name };
}

function exportOf(file, name) {
  if (file.exports.has(name)) return resolve(file, file.exports.get(name));
  return file.stars.map((from) => resolve(file, { from, name })).find(Boolean);
}

/** Every export of a declaration file, as `{ name, typeOnly, declaration }`. */
export function exportsOf(path) {
  const file = load(path);
  const own = [...file.exports].map(([name, link]) => {
    return { name, typeOnly: link.typeOnly, declaration: resolve(file, link) };
  });
  return [...own, ...file.stars.flatMap((from) => exportsOf(neighbour(file, from)))];
}

const leftmost = (name) => (name.type === 'Identifier' ? name.name : leftmost(name.left ?? name.object));

/** The declarations that this one names. */
export function referencesOf({ file, parts }) {
  const found = [];
  walk(parts, (node) => {
    if (node.type === 'TSImportType' && node.qualifier) {
      found.push(resolve(file, { from: node.source.value, name: leftmost(node.qualifier) }));
    }
    const isHeritage = node.type === 'TSInterfaceHeritage' || node.type === 'TSClassImplements';
    const name = node.typeName ?? node.exprName ?? node.superClass ?? (isHeritage ? node.expression : undefined);
    if (!name || name.type === 'TSImportType') return;
    const target = resolve(file, { name: leftmost(name) });
    found.push(target?.namespace ? exportOf(target.namespace, name.right.name) : target);
  });
  return found.filter(Boolean);
}

/** Whether a TSDoc stands right above one of its parts. */
export function hasDoc({ file, parts }) {
  const isAbove = (comment, start) => comment.end <= start && file.source.slice(comment.end, start).trim() === '';
  const docs = file.comments.filter(({ value }) => value.startsWith('*'));
  return docs.some((comment) => parts.some(({ start }) => isAbove(comment, start)));
}

/** The node calls these, and users do not. So a plugin may gain or lose one. */
const HOOK = /^ +(startup|ready|admit|peerConnect|validate|receive|peerDisconnect|cleanup)\(.*;$/gm;

/** The declaration as users meet it: without comments, private members, hooks or paths. */
export function textOf({ file, parts }) {
  return parts
    .map(({ node }) => {
      const text = file.source.slice(node.start, node.end);
      return node.type === 'ClassDeclaration' ? text.replace(HOOK, '') : text;
    })
    .join('\n')
    .replace(/\/\*\*.*?\*\//gs, '')
    .replace(/^ *(#private|private (?!constructor).*);$/gm, '')
    .replace(/^declare /gm, '')
    .replace(/import\("\.[^"]*"\)\./g, '')
    .replace(/\n\s*\n/g, '\n')
    .replace(/^( {4})+/gm, (indent) => indent.slice(indent.length / 2));
}

/**
 * The packages that a user's compiler must find types for, to read these declaration files and all that they import.
 */
export function packagesBehind(paths) {
  const files = new Set(paths.map(load));
  const packages = [];
  for (const file of files) {
    walk(file.program, ({ source }) => {
      if (source?.value.startsWith('.')) files.add(load(neighbour(file, source.value)));
      else if (source && !/^(node:|#)/.test(source.value)) packages.push(source.value);
    });
  }
  return packages;
}
