/** A peer that has no plugin of ours, and only sends recorded bytes. */

import { message, plugin, request, stream } from 'peerbus';
import { fromHex } from '../sets.js';

const raw = (name: string) => ({ name, encode: (bytes) => bytes, decode: (bytes) => bytes });

/** A type that carries bytes as they are, under the name of another codec. */
export function rawType(name: string, kind: string, codec = 'protobuf', options = {}) {
  if (kind === 'message') return message(name, raw(codec), options);
  return kind === 'stream' ? stream(name, raw(codec), options) : request(name, raw(codec), raw(codec), options);
}

/** An empty plugin that announces version 1 of `name`. */
export function announcing(name: string) {
  class Announcer {}
  plugin({ name, version: 1 })(Announcer);
  return Announcer;
}

/** Sends a sample, and resolves to its reply or its stream. */
export function play(peer, { name, kind, codec, hex }) {
  const method = { message: 'send', request: 'request', stream: 'open' }[kind];
  return peer[method](rawType(name, kind, codec), fromHex(hex));
}

/** Has a node answer every request of the sample's type with it. */
export function answerWith(node, { name, codec, hex }, options = {}) {
  return node.on(rawType(name, 'request', codec, options), () => fromHex(hex));
}
