import { join } from 'node:path';
import { bytes, Identity, type LocalNode, type NodeOptions, plugin, protobuf, request } from 'peerbus';
import protobufjs from 'protobufjs';
import { ROOT } from '../support/programs.js';
import type { World } from '../support/world.js';

// The protocol as its .proto file and its page give it, with none of the plugin's code.
const root = protobufjs.loadSync(join(ROOT, 'proto/kademlia.proto'));
const typeOf = (name: string) => root.lookupType(`peerbus.kademlia.${name}`);
const encode = (name: string, value: object) => new Uint8Array(typeOf(name).encode(value).finish());
const codec = (name: string) => protobuf(typeOf(name));

export const Meet = request('kademlia/meet', codec('Meet'), codec('Meet'));
export const Find = request('kademlia/find', codec('Find'), codec('Found'));
export const Put = request('kademlia/put', codec('Put'), codec('Receipt'), { priority: 'low' });
/** `Find`, with a reply of any bytes. */
export const RawFind = request('kademlia/find', codec('Find'), { ...bytes(), name: 'protobuf' });

export const outcomeOf = ({ outcome }: Record<string, unknown>) =>
  root.lookupEnum('peerbus.kademlia.Receipt.Outcome').valuesById[Number(outcome)];

@plugin({ name: 'kademlia' })
class Claim {}

export function signed(node: LocalNode, domain: string, body: Uint8Array, signer: LocalNode) {
  return encode('Signed', {
    key: node.get(Identity).publicKey,
    body,
    signature: signer.get(Identity).sign(domain, body),
  });
}

/** A record of `node`. With another signer it is a forgery. */
export function recordOf(node: LocalNode, fields: object = {}, signer = node) {
  const addresses = node.addresses.map((address) => address.replace(`${node.id}@`, ''));
  return signed(node, 'kademlia/record/1', encode('Record', { seq: 1, addresses, ...fields }), signer);
}

/** A value by `node`. With another signer it is a forgery. */
export function signedValue(node: LocalNode, fields: object, signer = node) {
  return signed(node, 'kademlia/value/1', encode('Value', { key: 'key', seq: 1, ...fields }), signer);
}

/** A node that claims to run Kademlia and gives its record. All else is up to the test. */
export async function impostor(world: Pick<World, 'add'>, options: NodeOptions = {}) {
  const node = await world.add({ ...options, plugins: [Claim] });
  node.on(Meet, () => ({ record: recordOf(node) }));
  return node;
}
