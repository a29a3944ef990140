import { keccak_256 } from '@noble/hashes/sha3.js';
import type { Enr } from 'peerbus/discv4';
import { signerOf } from './network.js';

export function base32(bytes: Uint8Array) {
  const bits = [...bytes].map((byte) => byte.toString(2).padStart(8, '0')).join('');
  const digits = bits.match(/.{1,5}/g) ?? [];
  return digits.map((digit) => 'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567'[Number.parseInt(digit.padEnd(5, '0'), 2)]).join('');
}

export const listOf = (domain: string, key = 1) => `enrtree://${base32(signerOf(key).compressed)}@${domain}`;

/** DNS in memory, to which a test publishes signed lists. */
export class Zone {
  readonly texts = new Map<string, string>();
  readonly queries: string[] = [];

  /** Gives each text in pieces, after one of another service. */
  readonly resolveTxt = async (name: string) => {
    this.queries.push(name);
    const text = this.texts.get(name);
    if (text === undefined) throw new Error(`ENOTFOUND ${name}`);
    return [['v=spf1 -all'], text.match(/.{1,100}/g) ?? []];
  };

  publish(domain: string, records: readonly (Enr | string)[], { links = [] as string[], seq = 1, key = 1 } = {}) {
    const root = `enrtree-root:v1 e=${this.tree(domain, records.map(String))} l=${this.tree(domain, links)} seq=${seq}`;
    const signature = Buffer.from(signerOf(key).sign(keccak_256(Buffer.from(root)))).toString('base64url');
    this.texts.set(domain, `${root} sig=${signature}`);
    return listOf(domain, key);
  }

  private tree(domain: string, texts: string[]): string {
    const halves = [texts.slice(0, texts.length >> 1), texts.slice(texts.length >> 1)].filter(
      (half) => half.length > 0,
    );
    const text = texts.length === 1 ? texts[0] : `enrtree-branch:${halves.map((half) => this.tree(domain, half))}`;
    const hash = base32(keccak_256(Buffer.from(text)).subarray(0, 16));
    this.texts.set(`${hash}.${domain}`, text);
    return hash;
  }
}
