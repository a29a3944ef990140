import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './programs.js';

export const FENCED = /^( *)(`{3,})(.*)\n([\s\S]*?)^ *\2`* *$/gm;

/** The text of each page of the manual, by its path from the root. */
export function manual(): Map<string, string> {
  const paths = [...readdirSync(ROOT), ...readdirSync(join(ROOT, 'docs'), { recursive: true }).map((n) => `docs/${n}`)];
  return new Map(
    paths.filter((path) => path.endsWith('.md')).map((path) => [path, readFileSync(join(ROOT, path), 'utf8')]),
  );
}

/** The fenced blocks of a page. `markers` are the words after the language, and `file` is what `file=NAME` names. */
export function blocksOf(markdown: string) {
  return [...markdown.matchAll(FENCED)].map(({ 1: indent, 3: info, 4: body, index }) => {
    const [language, ...markers] = info.trim().split(/\s+/);
    return {
      line: markdown.slice(0, index).split('\n').length,
      language,
      markers,
      file: markers.find((marker) => marker.startsWith('file='))?.slice('file='.length),
      code: body.replace(new RegExp(`^${indent}`, 'gm'), ''),
    };
  });
}
