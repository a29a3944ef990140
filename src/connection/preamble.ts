import { PeerbusError } from '../node/errors.js';
import { printable } from '../node/wording.js';
import { concat, equalBytes } from '../platform/bytes.js';
import { utf8Of } from '../platform/characters.js';
import type { Pipe } from './pipe.js';

/** `\x89PBS`. The first byte is no text, so no text protocol can pass for ours. */
const MAGIC = Uint8Array.of(0x89, 0x50, 0x42, 0x53);
const VERSION = 1;

/** What a handshake's id may be. */
export const HANDSHAKE_ID = /^[!-~]{1,32}$/;

/** The last byte of the listener's answer. */
export const STATUS = { accepted: 0, badVersion: 1, badHandshake: 2, busy: 3 } as const;

const HTTP = /^(GET |POST|PUT |HEAD|DELE|OPTI|PATC|CONN|TRAC|PRI |HTTP)/;

/** The dialer's first bytes: magic, version, and the handshake's id behind its length. */
export function encodePreamble(handshakeId: string): Uint8Array {
  return concat([MAGIC, Uint8Array.of(VERSION, handshakeId.length), utf8Of(handshakeId)]);
}

/** The listener's first bytes: magic, version and a status. */
export function encodeAnswer(status: number): Uint8Array {
  return concat([MAGIC, Uint8Array.of(VERSION, status)]);
}

/** Reads a dialer's preamble, and returns the handshake that it asks for; or `undefined` for another version. */
export async function readPreamble(pipe: Pipe): Promise<string | undefined> {
  checkMagic(await pipe.read(MAGIC.length), pipe, 'client');
  const [version, length = 0] = await pipe.read(2);
  return version === VERSION ? String.fromCharCode(...(await pipe.read(length))) : undefined;
}

/** Reads the listener's answer, and rejects unless it goes on with the handshake. It takes its bytes at once. */
export async function readAnswer(pipe: Pipe, handshakeId: string): Promise<void> {
  const answer = await pipe.read(MAGIC.length + 2);
  checkMagic(answer.subarray(0, MAGIC.length), pipe, 'server');
  const [version, status] = answer.subarray(MAGIC.length);
  if (status === STATUS.accepted && version === VERSION) return;
  if (status === STATUS.busy) {
    throw new PeerbusError('REFUSED', `${pipe.remote} takes no more links from this address (its limits.maxPerIp).`);
  }
  const problem =
    status === STATUS.badHandshake
      ? `does not have the handshake '${handshakeId}'. Install the same handshake plugin at both ends`
      : `speaks version ${version} of the protocol, and this node version ${VERSION}. Upgrade the older one`;
  throw new PeerbusError('UNSUPPORTED', `${pipe.remote} ${problem}.`);
}

function checkMagic(bytes: Uint8Array, pipe: Pipe, role: 'client' | 'server'): void {
  if (equalBytes(bytes, MAGIC)) return;
  const text = String.fromCharCode(...bytes);
  const isTls = (bytes[0] === 0x15 || bytes[0] === 0x16) && bytes[1] === 3;
  let what = `not a peerbus node (it began with '${printable(text)}')`;
  if (HTTP.test(text)) what = `an HTTP ${role}, not a peerbus node`;
  else if (isTls) what = `a TLS ${role}, not a peerbus node`;
  throw new PeerbusError('PROTOCOL_ERROR', `${pipe.remote} is ${what}. Check the port.`);
}
