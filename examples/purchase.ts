// A data purchase. The buyer gets the data encrypted, both sign for that, and only then does the seller give the key.
// Run it with: npx tsx examples/purchase.ts
import { createCipheriv, createDecipheriv, createHash, randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { bytes, createNode, json, message, plugin, text } from 'peerbus';
import { Dialogues, dialogue, onDialogue, type Responder, verifyReceipt } from 'peerbus/dialogue';

const Order = message('purchase/order', text());
const Offer = message('purchase/offer', json<{ price: number; keyHash: string }>());
const Key = message('purchase/key', bytes());

const Purchase = dialogue('purchase', {
  roles: ['buyer', 'seller'],
  start: 'open',
  states: { open: {}, ordered: { timeout: 60_000 }, delivered: {}, signed: {}, sold: {} },
  steps: {
    request: { by: 'buyer', from: 'open', to: 'ordered', type: Order },
    response: { by: 'seller', from: 'ordered', to: 'delivered', type: Offer, body: true },
    receipt: { by: 'buyer', from: 'delivered', to: 'signed', receipt: true },
    secret: { by: 'seller', from: 'signed', to: 'sold', type: Key },
  },
});

/** Each key encrypts once, so the counter can start at zero. */
const COUNTER = Buffer.alloc(16);
const hashOf = (key: Uint8Array): string => createHash('sha256').update(key).digest('hex');

function* readings(place: string): Generator<string> {
  for (let day = 1; day <= 365; day++) yield `${place},${day},${(day * 7) % 31}\n`;
}

@plugin()
class Seller {
  @onDialogue(Purchase)
  async sell(sale: Responder<typeof Purchase>): Promise<void> {
    const { value: place } = await sale.receive('request');
    const key = randomBytes(32);
    const encrypted = Readable.from(readings(place)).pipe(createCipheriv('aes-256-ctr', key, COUNTER));
    await sale.send('response', { price: 25, keyHash: hashOf(key) }, encrypted);
    await sale.sign('receipt');
    await sale.send('secret', key);
  }
}

await using seller = await createNode({ listen: 'tcp://127.0.0.1:0', plugins: [Seller] });
await using buyer = await createNode({ plugins: [Dialogues] });

const purchase = await buyer.get(Dialogues).open(await buyer.connect(seller.addresses), Purchase);
await purchase.send('request', 'oslo');
const { value: offer, body } = await purchase.receive('response');
const chunks: Uint8Array[] = [];
for await (const chunk of body) chunks.push(chunk); // or pipe it to a file
const receipt = await purchase.sign('receipt');
const { value: key } = await purchase.receive('secret');

if (hashOf(key) !== offer.keyHash) throw new Error('That is not the key that the seller signed for.');
const data = createDecipheriv('aes-256-ctr', key, COUNTER).update(Buffer.concat(chunks)).toString();
console.log(`bought: ${data.split('\n')[0]} and 364 more`);

// A third party needs only the definition and the bytes.
const { parties, steps } = verifyReceipt(Purchase, receipt.bytes);
for (const { step, value, body } of steps) {
  if (step === 'response') console.log(`signed for: ${body.size} bytes at a price of ${value.price}`);
}
console.log(`by both: ${parties.buyer === buyer.id && parties.seller === seller.id}`);
