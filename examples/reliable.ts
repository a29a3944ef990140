// Orders reach a shop that was closed, from a customer who has restarted. Run it with: npx tsx examples/reliable.ts
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createNode, message, on, plugin, text } from 'peerbus';
import { Reliable } from 'peerbus/reliable';

const Order = message('order', text());

@plugin()
class Counter {
  @on(Order)
  pack(order: string): void {
    console.log(`packing ${order}`);
  }
}

const folder = await mkdtemp(join(tmpdir(), 'peerbus-'));
const openShop = (listen: string | readonly string[]) =>
  createNode({ listen, dataDir: join(folder, 'shop'), plugins: [Reliable, Counter] });
const startCustomer = () => createNode({ dataDir: join(folder, 'customer'), plugins: [Reliable] });

let shop = await openShop('tcp://127.0.0.1:0');
const { addresses } = shop;
await shop.close();

let customer = await startCustomer();
await customer.get(Reliable).enqueue(addresses, Order, 'a teapot');
await customer.get(Reliable).enqueue(addresses, Order, 'two cups');
await customer.close();
console.log('Both are down, and two orders wait.');

shop = await openShop(addresses);
customer = await startCustomer();
await customer.get(Reliable).send(shop.id, Order, 'some tea');

await Promise.all([customer.close(), shop.close()]);
await rm(folder, { recursive: true });
