// One process of the soak. It makes its own traffic, and tells on standard output of all that it sends and hears.
import { randomBytes, randomInt } from 'node:crypto';
import { readdirSync, writeSync } from 'node:fs';
import { configure, createNode, inject, LocalNode, message } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { Discovery } from 'peerbus/discovery';
import { Reliable } from 'peerbus/reliable';

const LETTER_INTERVAL = 2000;
const NEWS_INTERVAL = 20_000;

const Letter = message('soak/letter');
const News = message('soak/news', undefined, { gossip: true });
const { life, seeds, ...options } = JSON.parse(process.argv[2]);

// Written at once, so that no line is lost with the process.
const tell = (event, details) => writeSync(1, `${JSON.stringify({ event, ...details })}\n`);
const padding = () => randomBytes(randomInt(20) === 0 ? randomInt(64 * 1024) : randomInt(512));

class Listener {
  constructor() {
    const node = inject(LocalNode);
    node.on(Letter, ({ life, n }, { origin }) => void tell('got', { from: origin, life, n }));
    node.on(News, ({ key }) => void tell('heard', { key }));
    inject(Reliable).events.on('reject', (_, error) => tell('fault', { text: `A letter failed: ${error.message}` }));
  }
}

process.on('disconnect', () => process.exit(1));
const node = await createNode({ ...options, plugins: [configure(Discovery, { seeds }), Broadcast, Listener] });
let traffic = [];
let count = 0;

async function write(to) {
  const n = count++;
  await node.get(Reliable).enqueue(to, Letter, { life, n, padding: padding() });
  tell('stored', { to, life, n });
}

function publish(key) {
  tell('published', { key });
  node.get(Broadcast).publish(News, { key, padding: padding() }, { self: true });
}

const orders = {
  talk(ids) {
    const others = ids.filter((id) => id !== node.id);
    traffic = [setInterval(() => publish(`${life}/${count++}`), NEWS_INTERVAL * (0.75 + Math.random() / 2))];
    if (!ids.includes(node.id)) return;
    traffic.push(setInterval(() => write(others[randomInt(others.length)]), LETTER_INTERVAL));
  },
  hush: () => traffic.forEach(clearInterval),
  publish,
  sample() {
    globalThis.gc();
    const { rss, heapUsed, arrayBuffers } = process.memoryUsage();
    const { user, system } = process.cpuUsage();
    tell('sample', {
      resident: rss / 2 ** 20,
      heap: (heapUsed + arrayBuffers) / 2 ** 20,
      handles: readdirSync('/proc/self/fd').length,
      timers: process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length,
      cpu: (user + system) / 1000,
    });
  },
  // The process must then end by itself, which shows that the node has left nothing behind.
  async close() {
    orders.hush();
    await node.close();
    process.channel.unref();
  },
};
process.on('message', ([order, argument]) => orders[order](argument));
tell('up', { id: node.id, address: node.addresses[0] });
