import { bytes, json, message, text } from 'peerbus';
import { Dialogues, dialogue } from 'peerbus/dialogue';
import { latch, pair } from '../support/world.js';

export const SPEC = {
  roles: ['buyer', 'seller'],
  start: 'open',
  states: { open: { timeout: 20_000 }, ordered: { timeout: 10_000 }, delivered: {}, signed: {}, over: {} },
  steps: {
    request: { by: 'buyer', from: 'open', to: 'ordered', type: message('order', text(), { maxSize: 100 }) },
    response: { by: 'seller', from: 'ordered', to: 'delivered', type: message('price', json()), body: true },
    soldOut: { by: 'seller', from: 'ordered', to: 'over', type: message('sorry', text()) },
    receipt: { by: 'buyer', from: 'delivered', to: 'signed', receipt: true },
    decline: { by: 'buyer', from: 'delivered', to: 'over', type: message('sorry', text()) },
    secret: { by: 'seller', from: 'signed', to: 'over', type: message('key', bytes()) },
  },
};
export const Purchase = dialogue('purchase', SPEC);

/** `SPEC` with changes to one step. */
export const withStep = (name, changes) => ({
  ...SPEC,
  steps: { ...SPEC.steps, [name]: { ...SPEC.steps[name], ...changes } },
});

export const codeOf = (promise) =>
  promise.then(
    () => 'ok',
    ({ code }) => code,
  );

export async function drain(body) {
  const chunks = [];
  for await (const chunk of body) chunks.push(chunk);
  return Buffer.concat(chunks);
}

/** Both ends of a new dialogue, for a test to drive. */
export async function begin(world, type = Purchase, options = {}) {
  const nodes = await pair(world, { plugins: [Dialogues], ...options }, { plugins: [Dialogues], ...options });
  const answered = latch();
  nodes.b.get(Dialogues).on(type, (dialogue) => {
    answered.open(dialogue);
    return dialogue.done;
  });
  const buyer = await nodes.a.get(Dialogues).open(nodes.toB, type);
  const seller = await answered.opened;
  return { ...nodes, buyer, seller, outcomes: () => Promise.all([buyer.done, seller.done].map(codeOf)) };
}

/** As `begin`, with the request made and received. */
export async function ordered(...args) {
  const ends = await begin(...args);
  await ends.buyer.send('request', 'maps');
  await ends.seller.receive();
  return ends;
}

/** As `ordered`, with the body `data` read. */
export async function delivered(...args) {
  const ends = await ordered(...args);
  const read = ends.buyer.receive().then(({ body }) => drain(body));
  await Promise.all([ends.seller.send('response', 25, Buffer.from('data')), read]);
  return ends;
}
