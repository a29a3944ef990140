/** Every secret in the recordings is one byte, 32 times over. They are public, and protect nothing. */

import { type LocalNode, Random } from 'peerbus';

export const testKey = (byte: number) => new Uint8Array(32).fill(byte);

export const NETWORK = 'compatibility';

export const ALICE = { key: testKey(0xa1), static: testKey(0xa2), ephemeral: testKey(0xa3), eth: testKey(0xa4) };
export const BOB = { key: testKey(0xb1), static: testKey(0xb2), ephemeral: testKey(0xb3), eth: testKey(0xb4) };
export const CAROL = { key: testKey(0xc1) };

/** Makes these the next secrets that a simulated node draws. */
export function nextSecrets(node: LocalNode, ...secrets: Uint8Array[]): void {
  const random = node.get(Random);
  const draw = random.bytes.bind(random);
  random.bytes = (length) => (length === 32 && secrets.shift()?.slice()) || draw(length);
}

/** Gives a node's first handshake known keys. If Noise comes to draw them otherwise, change this and no recording. */
export function fixNoiseKeys(node: LocalNode, keys: typeof ALICE): void {
  nextSecrets(node, keys.static, keys.ephemeral);
}
