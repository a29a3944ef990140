// Bundles the package for browsers: weighs a node, bundles each portable plugin, and runs nodes with none of Node's
// globals in reach.
import assert from 'node:assert/strict';
import { runInNewContext } from 'node:vm';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';

const MAX_KIB = 100;

/** As docs/browser.md lists them. */
const PORTABLE = `broadcast dialogue discovery downloader groups kademlia keeper memory peering quota relay reliable rpc
  seal trust validation websocket`.split(/\s+/);

/** An import of one of Node's modules fails the build. */
async function bundle(contents) {
  const { outputFiles, metafile } = await build({
    stdin: { contents, resolveDir: '.', loader: 'ts' },
    platform: 'browser',
    target: 'es2022',
    bundle: true,
    minify: true,
    write: false,
    metafile: true,
  });
  const unwanted = /plugins\/tcp\/|platform\/node|node_modules\/(inversify|pino|protobufjs|ws)\//;
  assert.deepEqual(
    Object.keys(metafile.inputs).filter((file) => unwanted.test(file)),
    [],
  );
  return outputFiles[0];
}

const { contents } = await bundle(`
  import { createNode, message, on, plugin } from 'peerbus';
  import { Ws } from 'peerbus/websocket';
  const Chat = message('chat');
  @plugin()
  class Printer {
    @on(Chat) print(line) { console.log(line); }
  }
  createNode({ plugins: [Ws, Printer] }).then((node) => node.connect(location.hash.slice(1)));`);
const size = gzipSync(contents).length / 1024;
assert.ok(size <= MAX_KIB, `The browser bundle is ${size.toFixed(1)} KiB gzipped, over its budget of ${MAX_KIB}.`);

const { text } = await bundle(`
  import { configure, createNode, message, on, plugin, request, text } from 'peerbus';
  ${PORTABLE.map((name) => `import * as ${name} from 'peerbus/${name}';`).join('\n')}
  globalThis.kept = [${PORTABLE}];
  const Shout = request('shout', text(), text(), { compress: true });
  const [News, Order] = [message('news', text(), { gossip: true }), message('order', text())];
  const heard = [];
  @plugin()
  class Listener {
    @on(Shout) shout(line) { return line.toUpperCase(); }
    @on(News) @on(Order) hear(line) { heard.push(line); }
  }
  (async () => {
    const plugins = [memory.Memory, configure(broadcast.Broadcast, { mode: 'flood' }), reliable.Reliable, Listener];
    const [a, b] = [await createNode({ listen: 'memory://a', plugins }), await createNode({ plugins })];
    heard.push(await (await b.connect(a.addresses)).request(Shout, 'hello'.repeat(100)));
    await b.get(reliable.Reliable).send(a.id, Order, 'order');
    const delivered = new Promise((resolve) => a.on(News, resolve));
    await b.get(broadcast.Broadcast).publish(News, 'news');
    await delivered;
    await Promise.all([a.close(), b.close()]);
    return heard.join();
  })().then(done, done);`);

const web = { console, crypto, performance, setTimeout, clearTimeout, queueMicrotask, MessageChannel, AbortController };
const heard = await new Promise((done) => {
  runInNewContext(text, { ...web, AbortSignal, TextEncoder, TextDecoder, Uint8Array, done });
});
assert.equal(heard, `${'HELLO'.repeat(100)},order,news`);
console.log(`The browser bundle runs, and is ${size.toFixed(1)} KiB gzipped with Ws.`);
