import { bytesToHex } from '@noble/hashes/utils.js';
import { PeerbusError } from '../../src/core.js';
import { tryDecode } from '../primitives/index.js';
import { MAX_RECORD_SIZE, wire } from './messages.js';
import { MAX_VALUE_SIZE, type Settings, type StoredValue } from './options.js';
import type { Parts } from './parts.js';
import { toPosition } from './position.js';
import type { Item } from './shelf.js';
import { copyOf, seal, unseal } from './signed.js';

const VALUE_DOMAIN = 'kademlia/value/1';
const MAX_KEY_SIZE = 256;
/** The most that a signed value may hold beside its data. */
const MAX_WRAPPING = 768;
/** How far another node's clock may be ahead. */
const CLOCK_SLACK = 10 * 60_000;

const utf8 = new TextEncoder();

/** Why an item that is well signed may still be refused. */
export type Flaw = 'TOO_LARGE' | 'BAD_EXPIRY' | 'INVALID';

/** Makes, reads and judges signed values and announcements. */
export class Items {
  readonly restrictions: { readonly prefix: string; readonly accept: Settings['acceptValue'] }[] = [];

  constructor(private readonly parts: Parts) {}

  /** Keys and topics with one name are different places. */
  positionOf(key: string, provider: boolean): bigint {
    return toPosition(this.parts.services.cryptography.sha256(utf8.encode(`${provider ? 'topic' : 'value'}/${key}`)));
  }

  sign(key: string, provider: boolean, data: Uint8Array, ttl: number): Item {
    const { services, own } = this.parts;
    const expires = Math.ceil(services.clock.wall() + ttl);
    const body = wire.Value.encode({ key, provider, seq: own.nextSeq(), expires, data }).finish();
    // What this node has just encoded is well formed.
    return this.parse(seal(services.identity, VALUE_DOMAIN, body)) as Item;
  }

  /** Reads an item without checking its signature. Nothing comes of one that no honest node would pass on. */
  parse(given: Uint8Array): Item | undefined {
    const bytes = copyOf(given);
    const signed = unseal(bytes);
    const body = signed && tryDecode(wire.Value, signed.body);
    if (!body || !isKey(body.key)) return undefined;
    const { key, provider } = body;
    // An absent field reads as a plain array.
    const data = body.data.length > 0 ? body.data : new Uint8Array(0);
    const limit = provider ? MAX_RECORD_SIZE : MAX_VALUE_SIZE;
    if (data.length > limit || bytes.length > data.length + MAX_WRAPPING) return undefined;
    const [position, author] = [this.positionOf(key, provider), bytesToHex(signed.key)];
    return { position, author, key, provider, seq: Number(body.seq), expires: Number(body.expires), data, bytes };
  }

  isSigned({ author, bytes }: Item): boolean {
    const { body, signature } = wire.Signed.decode(bytes);
    return this.parts.services.identity.verify(author, VALUE_DOMAIN, body, signature);
  }

  /** What this node's own rules have against an item. Other nodes may have other rules. */
  async flawOf(item: Item): Promise<Flaw | undefined> {
    const { clock, settings, node } = this.parts.services;
    const life = item.expires - clock.wall();
    if (life <= 0 || life > settings.maxTtl + CLOCK_SLACK) return 'BAD_EXPIRY';
    if (!item.provider && item.data.length > settings.maxSize) return 'TOO_LARGE';
    if (item.author !== node.id && !this.parts.records.accepts(item.author)) return 'INVALID';
    return item.provider || (await this.passes(item)) ? undefined : 'INVALID';
  }

  private async passes(item: Item): Promise<boolean> {
    const { settings, log } = this.parts.services;
    try {
      for (const { prefix, accept } of this.restrictions) {
        if (item.key.startsWith(prefix) && (await accept(storedValueOf(item))) !== true) return false;
      }
      return (await settings.acceptValue(storedValueOf(item))) === true;
    } catch (err) {
      log.error({ err, author: item.author }, 'acceptValue or a restriction threw, so the value is refused.');
      return false;
    }
  }
}

/** An item as users see it, with bytes of their own. */
export function storedValueOf({ key, data, author, seq, expires }: Item): StoredValue {
  return { key, value: copyOf(data), author, seq, expires };
}

/** Throws unless a user's key or topic can be one. */
export function checkKey(call: string, key: string): void {
  if (isKey(key)) return;
  throw new PeerbusError('BAD_OPTION', `${call} takes a string of 1 to ${MAX_KEY_SIZE} bytes as its key or topic.`);
}

function isKey(key: unknown): boolean {
  return typeof key === 'string' && key !== '' && key.isWellFormed() && utf8.encode(key).length <= MAX_KEY_SIZE;
}
