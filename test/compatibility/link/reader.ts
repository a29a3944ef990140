/**
 * Reads one end's bytes as version 1 of docs/protocol.md says, with none of the product's code. It stands for an old
 * peer, so it must not follow the product. What it gives does not depend on records, frames, credit or compression.
 */

import { createDecipheriv, createHmac } from 'node:crypto';
import { inflateRawSync } from 'node:zlib';
import { x25519 } from '@noble/curves/ed25519.js';
import { Cursor, fieldsOf } from '../fields.js';
import { KEYS, type Role } from './conversation.js';

const LANES = ['control', 'high', 'reply', 'normal', 'low', 'stream', 'reply'];
const [DATA, GO_AWAY] = [0, 3];
const [SYN, FIN] = [1, 4];

export function readEnd(role: Role, bytes: Buffer) {
  const cursor = new Cursor(bytes);
  const start = cursor.take(6);
  const clear = [start, role === 'dialer' ? cursor.take(start[5]) : ''];
  const records = [];
  while (!cursor.done) records.push(cursor.take(cursor.take(2).readUint16BE()));
  const handshake = records.splice(0, role === 'dialer' ? 2 : 1);

  const key = keyOf(role);
  const plain = new Cursor(Buffer.concat(records.map((record, number) => decrypt(key, number, record))));
  const hello = fieldsOf(plain.take(plain.take(4).readUint32BE()));
  return {
    opening: [...clear, ...handshake].map((part) => part.toString('hex')),
    hello: { network: String(hello[1]), instanceSize: hello[2].length, client: String(hello[3]) },
    ...readSession(plain),
  };
}

function keyOf(role: Role): Buffer {
  const hmac = (key, ...parts) => createHmac('sha256', key).update(Buffer.concat(parts)).digest();
  const hkdf = (chain, input) => {
    const secret = hmac(chain, input);
    const first = hmac(secret, Buffer.of(1));
    return [first, hmac(secret, first, Buffer.of(2))];
  };
  const agree = (dialers, listeners) =>
    x25519.getSharedSecret(KEYS.dialer[dialers], x25519.getPublicKey(KEYS.listener[listeners]));
  let chain = Buffer.from('Noise_XX_25519_AESGCM_SHA256'.padEnd(32, '\0'));
  for (const secret of [agree('ephemeral', 'ephemeral'), agree('ephemeral', 'static'), agree('static', 'ephemeral')]) {
    [chain] = hkdf(chain, secret);
  }
  return hkdf(chain, Buffer.alloc(0))[role === 'dialer' ? 0 : 1];
}

function decrypt(key: Buffer, number: number, record: Buffer): Buffer {
  const nonce = Buffer.alloc(12);
  nonce.writeUint32BE(number, 8);
  const cipher = createDecipheriv('aes-256-gcm', key, nonce).setAuthTag(record.subarray(-16));
  return Buffer.concat([cipher.update(record.subarray(0, -16)), cipher.final()]);
}

function readSession(cursor: Cursor) {
  const streams = new Map();
  const said = { control: {}, high: [], normal: [], low: [], replies: {}, streams: [], goAway: undefined };
  while (!cursor.done) {
    const header = cursor.take(12);
    const [version, type, , flags] = header;
    const [id, length] = [header.readUint32BE(4), header.readUint32BE(8)];
    if (version !== 0 || type > GO_AWAY) throw new Error(`No yamux header: ${header.toString('hex')}`);
    if (type === GO_AWAY) said.goAway = length;
    if (id === 0) continue;
    if (!streams.has(id)) streams.set(id, { labelled: Boolean(flags & SYN), chunks: [], ended: false });
    if (type === DATA) streams.get(id).chunks.push(cursor.take(length));
    if (flags & FIN) streams.get(id).ended = true;
  }

  for (const { labelled, chunks, ended } of streams.values()) {
    const content = new Cursor(Buffer.concat(chunks));
    if (content.done) continue;
    const lane = labelled ? LANES[content.take(1)[0]] : 'stream';
    if (lane === 'stream') {
      said.streams.push({ answers: labelled && content.take(4).readUint32BE(), text: String(content.take()), ended });
    } else if (lane === 'control') said.control = readControl(content);
    else if (lane === 'reply') Object.assign(said.replies, readReplies(content));
    else said[lane].push(...readMessages(content), { ended });
  }
  return said;
}

function* framesOf(lane: Cursor) {
  while (!lane.done) yield { tag: lane.varint(), id: lane.varint(), body: lane.take(lane.varint()) };
}

function valueIn(tag: number, body: Buffer): string {
  if (tag % 2 === 0) return body.toString('hex');
  const value = inflateRawSync(body.subarray(4));
  if (value.length !== body.readUint32BE()) throw new Error('A compressed body states another length.');
  return value.toString('hex');
}

function* readMessages(lane: Cursor) {
  const types = [];
  for (const { tag, id, body } of framesOf(lane)) {
    if (tag === 0) {
      const { 1: name = '', 2: opcode, 3: kind = 0, 4: codec, 5: replyCodec = '' } = fieldsOf(body);
      types.push({ name: String(name) || opcode, kind, codec: String(codec), replyCodec: String(replyCodec) });
    } else yield { ...types[(tag >> 1) - 1], id, value: valueIn(tag, body) };
  }
}

function readReplies(lane: Cursor) {
  const replies = {};
  for (const { tag, id, body } of framesOf(lane)) {
    const { 1: code, 3: data = '' } = tag === 2 ? fieldsOf(body) : {};
    replies[id] = tag === 2 ? { code: String(code), data: data.toString('hex') } : valueIn(tag, body);
  }
  return replies;
}

/** The last word of each signal that the conversation depends on. */
function readControl(lane: Cursor) {
  const control = {};
  for (const { tag, body } of framesOf(lane)) {
    const { 1: select, 2: admit, 3: hold, 4: cancel, 6: goodbye, 7: progress } = tag === 0 ? fieldsOf(body) : {};
    if (select) control.select = true;
    if (admit) control.admit = true;
    if (hold) control.held = fieldsOf(hold)[1] ?? 0;
    if (cancel) control.cancel = fieldsOf(cancel)[1];
    if (goodbye) control.goodbye = { sent: fieldsOf(goodbye)[2], answer: fieldsOf(goodbye)[3] ?? 0 };
    if (progress) control.progress = { started: fieldsOf(progress)[1], done: fieldsOf(progress)[2] ?? 0 };
  }
  return control;
}
