import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { node, project, ROOT, STRICT, TSC, TSX } from '../support/programs.js';

const PLUGIN = `
import { type Context, createNode, inject, LocalNode, message, on, plugin, request, stream, json, text } from 'peerbus';
const Chat = message('chat', text());
const Sum = request('sum', json<number[]>(), json<number>());
@plugin({ name: 'echo' })
class Echo {
  private readonly node = inject(LocalNode);
  @on(Chat) async hear(line: string, { peer, origin }: Context) {
    console.log(line, origin === this.node.id, peer.version(Echo), await peer.request(Sum, [1, 2]));
  }
  @on(Sum) sum(numbers: number[]) { return numbers.length; }
}
export class Misfits {
  // @ts-expect-error
  @on(Chat) wrongValue(_: number) {}
  // @ts-expect-error
  @on(Chat) narrowValue(_: 'one') {}
  // @ts-expect-error
  @on(Sum) wrongReply(_: number[]) { return 'three'; }
  // @ts-expect-error
  @on(stream('file', text())) notAStream(_: string) {}
}
const node = await createNode({ plugins: [Echo] });
await node.broadcast(Chat, 'hi', { self: true });
await new Promise(setImmediate);
await node.close();
`;

test.each([
  [false, true],
  [false, false],
  [true, true],
  [true, false],
])(
  'a plugin runs the same under tsc and tsx: experimentalDecorators %s, useDefineForClassFields %s',
  async (experimentalDecorators, useDefineForClassFields) => {
    const compilerOptions = { ...STRICT, experimentalDecorators, useDefineForClassFields, outDir: 'out' };
    const folder = project({ 'main.ts': PLUGIN, 'tsconfig.json': { compilerOptions } });
    expect(await node([TSC], folder)).toMatchObject({ code: 0, stdout: '' });
    for (const args of [['out/main.js'], [...TSX, 'main.ts']]) {
      expect(await node(args, folder)).toMatchObject({ code: 0, stdout: 'hi true 1 2\n' });
    }
  },
);

test('require() loads it from CommonJS, with types', async () => {
  const folder = project({
    'tsconfig.json': { compilerOptions: STRICT },
    'main.cts': `import peerbus = require('peerbus');
      peerbus.createNode().then((node) => {
        // @ts-expect-error
        node.idd;
        console.log(node.client);
        return node.close();
      });`,
  });
  expect(await node([TSC], folder)).toMatchObject({ code: 0, stdout: '' });
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  expect(await node(['main.cjs'], folder)).toMatchObject({ code: 0, stdout: `peerbus/${version}\n` });
});

test('each plugin has a subpath, and an import loads only the plugins that it uses', async () => {
  const folder = project({
    'hooks.mjs': `import { writeSync } from 'node:fs';
      export const load = (url, context, next) => (writeSync(1, url + '\\n'), next(url, context));`,
    'main.js': `import { register } from 'node:module';
      register('./hooks.mjs', import.meta.url);
      for (const name of process.argv.slice(2)) await import(name);`,
  });
  const loaded = async (...names: string[]) => {
    const { stdout } = await node(['main.js', ...names], folder);
    return [...new Set(stdout.match(/(?<=dist\/)(src\/core|plugins\/[\w-]+)/g))].sort();
  };
  const plugins = readdirSync(join(ROOT, 'plugins')).sort();
  expect(await loaded('peerbus/core')).toEqual(['src/core']);
  expect(await loaded('peerbus')).toEqual(['plugins/keepalive', 'plugins/noise', 'plugins/tcp', 'src/core']);
  // The folders that plugins share are not exported, and come with them.
  const subpaths = plugins.filter((name) => !['arq', 'primitives'].includes(name)).map((name) => `peerbus/${name}`);
  expect(await loaded(...subpaths)).toHaveLength(plugins.length + 1);
});

test('close settles a dial, a handshake, a request and a timer, and the process ends by itself', async () => {
  const folder = project({
    'main.js': `import { once } from 'node:events';
      import { connect, createServer } from 'node:net';
      import { Clock, createNode, parseAddress, request } from 'peerbus';
      const hour = 3_600_000;
      const limits = { handshakeTimeout: hour, dialTimeout: hour, requestTimeout: hour, closeTimeout: 200 };
      const [a, b] = [await createNode({ listen: '127.0.0.1:0', limits }), await createNode({ listen: '127.0.0.1:0' })];
      const silent = createServer((socket) => socket.resume().on('error', () => {})).listen(0, '127.0.0.1');
      await once(silent, 'listening');
      b.on(request('never'), () => new Promise(() => {}));
      const peer = await a.connect(b.addresses);
      connect(parseAddress(a.addresses[0]).port, '127.0.0.1').resume().on('error', () => {});
      const dial = () => a.connect('127.0.0.1:' + silent.address().port);
      const pending = [dial(), peer.request(request('never')), a.get(Clock).sleep(hour)];
      await once(silent, 'connection');
      a.get(Clock).every(hour, () => {});
      pending.push(a.connect('localhost:' + silent.address().port));
      await a.close();
      console.log((await Promise.allSettled(pending)).map(({ reason }) => reason.code).join());
      silent.close();
      await b.close();`,
  });
  expect(await node(['main.js'], folder)).toEqual({
    code: 0,
    stderr: '',
    stdout: 'NODE_CLOSED,PEER_CLOSED,NODE_CLOSED,NODE_CLOSED\n',
  });
});

test('the default log goes to stderr at warn, and PEERBUS_LOG sets it by plugin', async () => {
  const folder = project({
    'main.js': `import { createNode, inject, Logger } from 'peerbus';
      class Loud { constructor() { inject(Logger).debug('detail'); inject(Logger).warn('trouble'); } }
      class Quiet extends Loud {}
      await (await createNode({ plugins: [Loud, Quiet] })).close();`,
  });
  const entries = async (PEERBUS_LOG: string) => {
    const { stderr } = await node(['main.js'], folder, { PEERBUS_LOG });
    return stderr
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line))
      .map(({ plugin, msg }) => `${plugin} ${msg}`);
  };
  expect(await entries('')).toEqual(['Loud trouble', 'Quiet trouble']);
  expect(await entries('error,loud=debug')).toEqual(['Loud detail', 'Loud trouble']);
});
