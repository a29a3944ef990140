import { formatAddress, PeerbusError, parseAddress, printable } from '../../src/core.js';
import { tryDecode } from '../primitives/index.js';
import { MAX_RECORD_SIZE, wire } from './messages.js';
import { mineNonce, solves } from './puzzle.js';
import { MAX_ADDRESSES, type NodeRecord, RECORD_DOMAIN } from './records.js';
import type { Services } from './services.js';
import { copyOf, seal } from './signed.js';

const STORE_KEY = 'v1/self';
/** The rest of a record is kept for addresses. */
const MAX_ATTRIBUTES_SIZE = 512;
/** What an attribute takes on the wire beside its name and value. */
const ATTRIBUTE_OVERHEAD = 8;

const utf8 = new TextEncoder();

/** This node's record, and the sequence numbers of all that it signs. */
export class OwnRecord {
  private attributes: ReadonlyMap<string, Uint8Array> = new Map();
  private seq = 0;
  private nonce: Uint8Array = new Uint8Array(0);
  private loaded = false;
  private signed: { readonly record: NodeRecord; readonly bytes: Uint8Array } | undefined;

  constructor(private readonly services: Services) {}

  get current(): { readonly record: NodeRecord; readonly bytes: Uint8Array } {
    this.signed ??= this.sign();
    return this.signed;
  }

  /** Takes up where the last run stopped, and sees to the puzzles. */
  async load(): Promise<void> {
    const { store, cryptography, identity, settings, node } = this.services;
    const { staticDifficulty, dynamicDifficulty } = settings;
    if (!solves(cryptography, identity.publicKey, staticDifficulty)) {
      const advice = `Pass createNode a 'key' from mineKey(${staticDifficulty})`;
      throw new PeerbusError('BAD_OPTION', `This node's key does not meet Kademlia's staticDifficulty. ${advice}.`);
    }
    const bytes = await store.get(STORE_KEY);
    const saved = bytes && tryDecode(wire.Self, bytes);
    this.seq = Math.max(this.seq, Number(saved?.seq ?? 0));
    if (saved) this.nonce = copyOf(saved.nonce);
    if (!solves(cryptography, identity.publicKey, dynamicDifficulty, this.nonce)) {
      this.nonce = await mineNonce(this.services, identity.publicKey, dynamicDifficulty, node.signal);
    }
    this.loaded = true;
    this.invalidate();
  }

  /** The next reader gets a new record. */
  invalidate(): void {
    this.signed = undefined;
  }

  setAttribute(name: string, value: Uint8Array | undefined): void {
    if (typeof name !== 'string' || name === '' || !(value === undefined || value instanceof Uint8Array)) {
      throw new PeerbusError('BAD_OPTION', 'setAttribute() takes a name, and a Uint8Array or undefined.');
    }
    const attributes = new Map(this.attributes);
    if (value) attributes.set(name, copyOf(value));
    else attributes.delete(name);
    let size = 0;
    for (const [each, { length }] of attributes) size += utf8.encode(each).length + length + ATTRIBUTE_OVERHEAD;
    if (size > MAX_ATTRIBUTES_SIZE) {
      const problem = `With '${printable(name)}' the attributes take ${size} B, over their limit of ${MAX_ATTRIBUTES_SIZE} B`;
      throw new PeerbusError('RECORD_TOO_LARGE', `${problem}. Store larger data with put().`);
    }
    this.attributes = attributes;
    this.invalidate();
  }

  /** Above every earlier one: by the store if the clock was set back, and by the clock if the store was lost. */
  nextSeq(): number {
    const { clock, store, log } = this.services;
    this.seq = Math.max(this.seq + 1, Math.floor(clock.wall()));
    if (this.loaded) {
      const saved = store.put(STORE_KEY, wire.Self.encode({ seq: this.seq, nonce: this.nonce }).finish());
      saved.catch((err) => log.error({ err }, "The record's sequence number could not be saved."));
    }
    return this.seq;
  }

  /** Addresses that do not fit are left out, from the last. */
  private sign(): { record: NodeRecord; bytes: Uint8Array } {
    const { node, identity } = this.services;
    const seq = this.nextSeq();
    const attributes = [...this.attributes].map(([name, value]) => ({ name, value }));
    // An address in another protocol has that protocol's id.
    const own = node.addresses.filter((address) => parseAddress(address).id === node.id);
    for (let addresses = own.slice(0, MAX_ADDRESSES); ; addresses = addresses.slice(0, -1)) {
      const bare = addresses.map((address) => formatAddress({ ...parseAddress(address), id: undefined }));
      const body = wire.Record.encode({ seq, addresses: bare, attributes, nonce: this.nonce }).finish();
      const bytes = seal(identity, RECORD_DOMAIN, body);
      if (bytes.length > MAX_RECORD_SIZE) continue;
      return { record: { id: node.id, addresses, seq, attributes: this.attributes }, bytes };
    }
  }
}
