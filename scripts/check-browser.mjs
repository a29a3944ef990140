// Bundles the package for browsers, and runs two nodes from that bundle with none of Node's globals in reach.
import assert from 'node:assert/strict';
import { runInNewContext } from 'node:vm';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';

const program = `
  import { createNode, request, text } from 'peerbus';
  import { Memory } from 'peerbus/memory';
  const Shout = request('shout', text(), text(), { compress: true });
  (async () => {
    const a = await createNode({ listen: 'memory://a', plugins: [Memory] });
    const b = await createNode({ plugins: [Memory] });
    a.on(Shout, (line) => line.toUpperCase());
    const reply = await (await b.connect(a.addresses)).request(Shout, 'hello'.repeat(100));
    await Promise.all([a.close(), b.close()]);
    return reply;
  })().then(done, done);`;

const { outputFiles, metafile } = await build({
  stdin: { contents: program, resolveDir: '.' },
  platform: 'browser',
  bundle: true,
  minify: true,
  write: false,
  metafile: true,
});
const forNode = Object.keys(metafile.inputs).filter((file) => /plugins\/tcp\/|platform\/node/.test(file));
assert.deepEqual(forNode, []);

const web = { console, crypto, performance, setTimeout, clearTimeout, queueMicrotask, MessageChannel, AbortController };
const reply = await new Promise((done) => {
  runInNewContext(outputFiles[0].text, { ...web, TextEncoder, TextDecoder, Uint8Array, done });
});
assert.equal(reply, 'HELLO'.repeat(100));
console.log(
  `The browser bundle runs, and is ${(gzipSync(outputFiles[0].contents).length / 1024).toFixed(1)} KiB gzipped.`,
);
