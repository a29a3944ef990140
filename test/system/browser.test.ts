import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:https';
import { createInterface } from 'node:readline';
import { build } from 'esbuild';
import { bytes, configure, createNode, message, request, stream } from 'peerbus';
import { Ws } from 'peerbus/websocket';
import { expect, onTestFinished, test } from 'vitest';
import { loopbackCertificate } from '../support/certificate.js';
import { ROOT, TSX } from '../support/programs.js';
import { useBrowser } from './support/use-browser.js';

const browser = useBrowser();

async function open(url: string) {
  const page = await browser().newPage({ viewport: { width: 560, height: 420 }, ignoreHTTPSErrors: true });
  onTestFinished(() => page.close());
  page.setDefaultTimeout(90_000);
  const faults: string[] = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (line) => faults.push(line.text()));
  await page.goto(url);
  return { page, faults };
}

async function serveExample(port = '0') {
  const env = { ...process.env, PORT: port };
  const child = spawn(process.execPath, [...TSX, 'examples/browser-chat/serve.ts'], { cwd: ROOT, env });
  onTestFinished(() => void child.kill());
  const [line] = await once(createInterface({ input: child.stdout }), 'line');
  return { child, url: line.split(' ').at(-1) };
}

test('two pages of the example chat through its node, also after that has restarted', async () => {
  const { child, url } = await serveExample();
  const [alice, bob] = [await open(url), await open(url)];
  const idOf = async ({ page }) => (await page.getByText(/^You are/).textContent()).slice(8, 16);
  const [aliceId, bobId] = [await idOf(alice), await idOf(bob)];
  const linesOf = ({ page }) => page.locator('li').allTextContents();
  const say = async ({ page }, line) => {
    await page.getByLabel('Message').fill(line);
    await page.keyboard.press('Enter');
  };

  await say(alice, 'Is anyone there?');
  await expect.poll(() => linesOf(bob)).toEqual([`${aliceId}Is anyone there?`]);
  await say(bob, 'Yes, <img src=x> and all ✓');
  await expect.poll(() => linesOf(alice)).toEqual(['youIs anyone there?', `${bobId}Yes, <img src=x> and all ✓`]);
  expect([...alice.faults, ...bob.faults]).toEqual([]);
  if (process.env.SCREENSHOT) await alice.page.screenshot({ path: process.env.SCREENSHOT });

  child.kill();
  await once(child, 'exit');
  for (const { page } of [alice, bob]) await page.locator('input:disabled').waitFor();
  await serveExample(new URL(url).port);
  await idOf(bob);
  await say(alice, 'Again');
  await expect.poll(() => linesOf(bob)).toContain(`${aliceId}Again`);
});

/** A blank page over HTTPS that has the package as `peerbus`, and a node on the same server. */
async function securePage(options = {}) {
  const contents = `export * from 'peerbus'; export * from 'peerbus/websocket';`;
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: ROOT },
    bundle: true,
    globalName: 'peerbus',
    write: false,
  });
  const server = createServer(loopbackCertificate(), (_, response) => response.end());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const sockets = [];
  server.on('upgrade', (_, socket) => sockets.push(socket));
  const node = await createNode({
    listen: 'wss://0.0.0.0:0/bus',
    plugins: [configure(Ws, { server, ...options })],
    logger: false,
  });
  onTestFinished(async () => {
    await node.close();
    server.close().closeAllConnections();
  });
  const { page, faults } = await open(`https://127.0.0.1:${server.address().port}/`);
  await page.addScriptTag({ content: outputFiles[0].text });
  return { node, page, faults, sockets };
}

test('a page exchanges large messages and a stream over wss://, and closes with nothing lost', async () => {
  const { node, page, faults } = await securePage();
  node.on(request('hash', bytes(), bytes()), (value) => createHash('sha256').update(value).digest());
  node.on(stream('echo'), ({ readable, writable }) => readable.pipeTo(writable));
  const numbers = [];
  node.on(message('number'), (number) => void numbers.push(number));

  const result = await page.evaluate(async (addresses) => {
    const { bytes, createNode, message, request, stream, Ws } = globalThis.peerbus;
    const hash = async (value) => `${new Uint8Array(await crypto.subtle.digest('SHA-256', value))}`;
    const own = await createNode({ plugins: [Ws] });
    const peer = await own.connect(addresses);
    const value = new Uint8Array(3_000_000).map((_, index) => index + (index >> 8));
    const answer = await peer.request(request('hash', bytes(), bytes()), value, { timeout: 90_000 });
    const { readable, writable } = await peer.open(stream('echo'));
    const [echoed] = await Promise.all([
      new Response(readable).arrayBuffer(),
      new Blob([value]).stream().pipeTo(writable),
    ]);
    const Numbered = message('number');
    for (let number = 0; number < 1000; number++) peer.send(Numbered, number);
    await own.close();
    return {
      hashes: new Set([`${answer}`, await hash(echoed), await hash(value)]).size,
      drained: (await peer.closed).drained,
    };
  }, node.addresses);
  expect(result).toEqual({ hashes: 1, drained: true });
  expect(numbers).toEqual(Array.from({ length: 1000 }, (_, number) => number));
  expect(faults).toEqual([]);
});

test("a page's sends wait while the node does not read, and go on when it does", async () => {
  const { node, page, sockets } = await securePage();
  let count = 0;
  node.on(message('bulk', bytes()), () => void count++);
  await page.evaluate(async (addresses) => {
    const { createNode, Ws } = globalThis.peerbus;
    globalThis.peer = await (await createNode({ plugins: [Ws] })).connect(addresses);
  }, node.addresses);
  sockets[0].pause();
  const sentBeforeWaiting = await page.evaluate(async () => {
    const { bytes, message } = globalThis.peerbus;
    const Bulk = message('bulk', bytes());
    let sent = 0;
    globalThis.done = (async () => {
      for (; sent < 64; sent++) await globalThis.peer.send(Bulk, new Uint8Array(65_536));
    })();
    await new Promise((resolve) => setTimeout(resolve, 300));
    return sent;
  });
  expect(sentBeforeWaiting).toBeLessThan(16);
  sockets[0].resume();
  await page.evaluate(() => globalThis.done.then(() => globalThis.peer.disconnect()));
  expect(count).toBe(64);
});

test('a page gets a coded error from a node that refuses its site, and when it tries to listen', async () => {
  const { node, page } = await securePage({ origins: 'https://example.com' });
  const codes = await page.evaluate(async (addresses) => {
    const { createNode, Ws } = globalThis.peerbus;
    const dialing = (await createNode({ plugins: [Ws] })).connect(addresses);
    const listening = createNode({ listen: 'ws://127.0.0.1:0', plugins: [Ws] });
    return (await Promise.allSettled([dialing, listening])).map(({ reason }) => reason.code);
  }, node.addresses);
  expect(codes).toEqual(['DIAL_FAILED', 'LISTEN_FAILED']);
});
