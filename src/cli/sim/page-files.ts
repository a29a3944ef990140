import { readFile } from 'node:fs/promises';
import type { ServerResponse } from 'node:http';
import { PeerbusError } from '../../node/errors.js';
import { printable } from '../../node/wording.js';

const FOLDER = new URL('./page/', import.meta.url);
const FILE = /^\/ui\/([a-z-]+\.(css|js|svg))$/;
const MEDIA_TYPES: Readonly<Record<string, string>> = {
  css: 'text/css; charset=utf-8',
  html: 'text/html; charset=utf-8',
  js: 'text/javascript; charset=utf-8',
  svg: 'image/svg+xml',
};

/** Nothing inline, nothing from elsewhere, no frame around it, and no way for a string to become markup. */
const POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join('; ');

/** The page's files need no token: a browser sends none for them, and they say nothing of the network. */
export function isPageRequest(verb: string, { pathname }: URL): boolean {
  return (verb === 'GET' || verb === 'HEAD') && /^\/ui(\/|$)/.test(pathname);
}

export async function sendPageFile({ pathname }: URL, response: ServerResponse): Promise<void> {
  const [, name, ending = ''] = /^\/ui\/?$/.test(pathname) ? ['', 'index.html', 'html'] : (FILE.exec(pathname) ?? []);
  const content = name && (await readFile(new URL(name, FOLDER)).catch(() => undefined));
  if (!content) throw new PeerbusError('NOT_FOUND', `The page has no file ${printable(pathname)}.`);
  const headers = { 'Content-Security-Policy': POLICY, 'Referrer-Policy': 'no-referrer' };
  response.writeHead(200, { ...headers, 'Content-Type': MEDIA_TYPES[ending] }).end(content);
}
