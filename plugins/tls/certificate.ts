import type { SigningKey } from '../../src/core.js';

const ED25519 = der(0x30, der(0x06, Uint8Array.of(0x2b, 0x65, 0x70)));
const COMMON_NAME = der(0x06, Uint8Array.of(0x55, 0x04, 0x03));

/**
 * A self-signed certificate and its key, as PEM. TLS needs one, but nothing rests on it: each end proves its node's
 * key inside the channel.
 */
export function selfSigned(secret: Uint8Array, key: SigningKey): { key: string; cert: string } {
  const name = der(0x30, der(0x31, der(0x30, COMMON_NAME, der(0x0c, Buffer.from('peerbus')))));
  const validity = der(0x30, der(0x17, Buffer.from('700101000000Z')), der(0x18, Buffer.from('99991231235959Z')));
  const subjectKey = der(0x30, ED25519, bitString(key.publicKey));
  const body = der(0x30, der(0x02, Uint8Array.of(1)), ED25519, name, validity, name, subjectKey);
  return {
    key: pem('PRIVATE KEY', der(0x30, der(0x02, Uint8Array.of(0)), ED25519, der(0x04, der(0x04, secret)))),
    cert: pem('CERTIFICATE', der(0x30, body, ED25519, bitString(key.sign(body)))),
  };
}

/** One DER element. Nothing here is longer than 255 bytes. */
function der(tag: number, ...parts: Uint8Array[]): Buffer {
  const body = Buffer.concat(parts);
  return Buffer.concat([Uint8Array.from(body.length < 0x80 ? [tag, body.length] : [tag, 0x81, body.length]), body]);
}

function bitString(bytes: Uint8Array): Buffer {
  return der(0x03, Uint8Array.of(0), bytes);
}

function pem(label: string, bytes: Buffer): string {
  const lines = bytes.toString('base64').replace(/.{64}(?=.)/g, '$&\n');
  return `-----BEGIN ${label}-----\n${lines}\n-----END ${label}-----\n`;
}
