import { existsSync } from 'node:fs';
import { join, posix } from 'node:path';
import { expect, test } from 'vitest';
import { FENCED, manual } from '../support/markdown.js';
import { ROOT } from '../support/programs.js';

const pages = new Map([...manual()].map(([path, markdown]) => [path, markdown.replace(FENCED, '')]));

/** The anchors that GitHub gives a page's headings. */
function anchorsOf(markdown: string): string[] {
  const headings = markdown.match(/(?<=^#+ ).+/gm) ?? [];
  return headings.map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-'),
  );
}

/** The links within the project, each as a path from the root and any `#anchor`. */
function linksOf(page: string, markdown = pages.get(page)): string[] {
  const targets = markdown.match(/(?<=\]\()(?!https?:)[^)]+/g) ?? [];
  return targets.map((target) => (target.startsWith('#') ? page + target : posix.join(posix.dirname(page), target)));
}

function isDead(link: string): boolean {
  const [path, anchor] = link.split('#');
  return !existsSync(join(ROOT, path)) || (anchor !== undefined && !anchorsOf(pages.get(path) ?? '').includes(anchor));
}

const pageOf = (link: string) => link.split('#')[0];

test('a dead link or anchor is caught', () => {
  const links = linksOf(
    'docs/limits.md',
    '[a](nodes.md#closing) [b](nodes.md#gone) [c](gone.md) [d](#gone) [e](../src)',
  );
  expect(links.filter(isDead)).toEqual(['docs/nodes.md#gone', 'docs/gone.md', 'docs/limits.md#gone']);
});

test('every link leads to a file, and to a heading that is there', () => {
  const dead = [...pages.keys()].flatMap((page) =>
    linksOf(page)
      .filter(isDead)
      .map((link) => `${page}: ${link}`),
  );
  expect(dead).toEqual([]);
});

test('the README links to every page', () => {
  const linked = ['README.md', ...linksOf('README.md').map(pageOf)];
  expect([...pages.keys()].filter((page) => !linked.includes(page))).toEqual([]);
});

test('every file that the architecture names is there', () => {
  const paths = pages.get('docs/architecture.md').match(/(?<=`)(src|plugins|scripts)\/[^`]*(?=`)/g);
  expect(paths).toContain('src/message/inbox.ts');
  expect(paths.filter(isDead)).toEqual([]);
});

test('the page of limits links to every section of limits, and to the page of every plugin', () => {
  const linked = linksOf('docs/limits.md');
  const sections = [...pages]
    .filter(([page]) => page.startsWith('docs/') && page !== 'docs/limits.md')
    .flatMap(([page, markdown]) => anchorsOf(markdown).map((anchor) => `${page}#${anchor}`))
    .filter((section) => /#.*limits/.test(section));
  expect(sections).toContain('docs/broadcast.md#limits');
  expect(sections.filter((section) => !linked.includes(section))).toEqual([]);

  const [plugins] = pages.get('README.md').match(/^\| Plugin, as[\s\S]*?\n\n/m);
  const unlisted = linksOf('README.md', plugins).filter((link) => !linked.map(pageOf).includes(pageOf(link)));
  expect(unlisted).toEqual([]);
});
