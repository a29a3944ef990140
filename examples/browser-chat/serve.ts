// Pages that chat through a Node peer. Run `npm run browser-chat`, and open what it prints in two windows.
// One HTTP server has both the page and the node.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { configure, createNode, printable } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { Ws } from 'peerbus/websocket';
import { Line } from './line.js';

const here = (name: string): string => fileURLToPath(new URL(name, import.meta.url));

// The target makes esbuild compile the decorators, which browsers cannot run yet.
const bundle = await build({
  entryPoints: [here('page.ts')],
  bundle: true,
  format: 'esm',
  target: 'es2022',
  write: false,
});
const files = new Map([
  ['/', { type: 'text/html', body: readFileSync(here('index.html'), 'utf8') }],
  ['/page.js', { type: 'text/javascript', body: bundle.outputFiles[0].text }],
]);

const server = createServer((request, response) => {
  const file = files.get(request.url ?? '');
  if (file) response.writeHead(200, { 'content-type': `${file.type}; charset=utf-8` }).end(file.body);
  else response.writeHead(404).end();
});
await once(server.listen(Number(process.env.PORT ?? 0), '127.0.0.1'), 'listening');

const node = await createNode({
  listen: 'ws://0.0.0.0:0/peerbus',
  plugins: [configure(Ws, { server }), configure(Broadcast, { mode: 'flood' })],
});
node.on(Line, (line, { origin }) => console.log(`${origin.slice(0, 8)}: ${printable(line, 4096)}`));
console.log(`Open this in two windows: http://127.0.0.1:${(server.address() as AddressInfo).port}/`);
