/** Frames: a header, its MAC, the padded data, and its MAC. */

import { type Cipher, createCipheriv } from 'node:crypto';
import type { Secrets } from './handshake.js';
import type { Keccak } from './keccak.js';

const BLOCK = 16;
/** A header and its MAC. */
export const HEAD_SIZE = 2 * BLOCK;
/** A header has three bytes for the size. */
export const MAX_FRAME_SIZE = 2 ** 24 - 1;
/** What follows the size in a header. No reader uses it. */
const HEADER_DATA = Uint8Array.of(0xc2, 0x80, 0x80, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0);
const ZEROS = new Uint8Array(1024);
/** Below this size, a call into the cipher costs more than a loop over its keystream. */
const SMALL = 256;

/** A message as a frame holds it. */
export interface Frame {
  readonly id: number;
  readonly payload: Uint8Array;
}

/** The bytes after the head of a frame with this much data. */
export function bodySize(size: number): number {
  return Math.ceil(size / BLOCK) * BLOCK + BLOCK;
}

/** The size of a frame's data. The id is an RLP integer. */
export function dataSize({ id, payload }: Frame): number {
  return (id < 0x80 ? 1 : id < 0x100 ? 2 : 3) + payload.length;
}

/** One direction's cipher and running MAC. */
class Direction {
  private readonly stream: Cipher;
  private readonly block: Cipher;
  private keystream: Uint8Array = ZEROS;
  private used = ZEROS.length;
  /** The start of the digest so far, which is also the latest MAC. */
  protected readonly mac = new Uint8Array(BLOCK);

  constructor(
    { aes, mac }: Secrets,
    private readonly hash: Keccak,
  ) {
    this.stream = createCipheriv('aes-256-ctr', aes, ZEROS.subarray(0, BLOCK));
    this.block = createCipheriv('aes-256-ecb', mac, null);
    hash.digest(this.mac);
  }

  /** Encrypts or decrypts in place. */
  protected crypt(bytes: Uint8Array, start: number, end: number): void {
    for (let at = start; at < end; ) {
      if (this.used === ZEROS.length) {
        if (end - at >= SMALL) {
          bytes.set(this.stream.update(bytes.subarray(at, end)), at);
          return;
        }
        this.keystream = this.stream.update(ZEROS);
        this.used = 0;
      }
      const { keystream } = this;
      const stop = Math.min(end, at + ZEROS.length - this.used);
      let { used } = this;
      for (; at < stop; at++) bytes[at] = (bytes[at] as number) ^ (keystream[used++] as number);
      this.used = used;
    }
  }

  /** Makes `mac` that of the encrypted header at `at`. */
  protected macHeader(bytes: Uint8Array, at: number): void {
    const seed = this.block.update(this.mac);
    for (let index = 0; index < BLOCK; index++) seed[index] = (seed[index] as number) ^ (bytes[at + index] as number);
    this.hash.update(seed).digest(this.mac);
  }

  /** Makes `mac` that of this encrypted data. */
  protected macData(bytes: Uint8Array, start: number, end: number): void {
    this.hash.update(bytes, start, end).digest(this.mac);
    this.macHeader(this.mac, 0);
  }
}

/** Encrypts frames, which must then be sent in the same order. */
export class FrameSealer extends Direction {
  constructor(secrets: Secrets) {
    super(secrets, secrets.egress);
  }

  seal(frames: readonly Frame[]): Uint8Array {
    let total = 0;
    for (const frame of frames) total += HEAD_SIZE + bodySize(dataSize(frame));
    const sealed = Buffer.allocUnsafe(total);
    let at = 0;
    for (const frame of frames) at = this.put(sealed, at, frame);
    return sealed;
  }

  private put(sealed: Buffer, at: number, frame: Frame): number {
    const { id, payload } = frame;
    const size = dataSize(frame);
    sealed.writeUIntBE(size, at, 3);
    sealed.set(HEADER_DATA, at + 3);
    this.crypt(sealed, at, at + BLOCK);
    this.macHeader(sealed, at);
    sealed.set(this.mac, at + BLOCK);

    const start = at + HEAD_SIZE;
    const end = start + bodySize(size) - BLOCK;
    const digits = size - payload.length - 1;
    sealed[start] = digits === 0 && id !== 0 ? id : 0x80 + digits;
    if (digits > 0) sealed.writeUIntBE(id, start + 1, digits);
    sealed.set(payload, start + 1 + digits);
    for (let index = start + size; index < end; index++) sealed[index] = 0;
    this.crypt(sealed, start, end);
    this.macData(sealed, start, end);
    sealed.set(this.mac, end);
    return end + BLOCK;
  }
}

/** Checks and decrypts frames, in place: a head, then its body, and so on. It throws for a bad one. */
export class FrameOpener extends Direction {
  constructor(secrets: Secrets) {
    super(secrets, secrets.ingress);
  }

  /** Returns the size of the frame's data. */
  head(bytes: Uint8Array, maxSize: number): number {
    this.macHeader(bytes, 0);
    this.verify(bytes, BLOCK);
    this.crypt(bytes, 0, BLOCK);
    const size = ((bytes[0] as number) << 16) | ((bytes[1] as number) << 8) | (bytes[2] as number);
    if (size > maxSize) throw new Error(`a frame has ${size} bytes, over the limit of ${maxSize}`);
    return size;
  }

  body(bytes: Uint8Array, size: number): Frame {
    const end = bytes.length - BLOCK;
    this.macData(bytes, 0, end);
    this.verify(bytes, end);
    this.crypt(bytes, 0, end);

    const first = bytes[0] as number;
    const digits = Math.max(0, first - 0x80);
    if (digits > 2 || size <= digits) throw new Error('a frame has no valid message id');
    let id = first < 0x80 ? first : 0;
    for (let index = 1; index <= digits; index++) id = id * 256 + (bytes[index] as number);
    return { id, payload: bytes.subarray(1 + digits, size) };
  }

  /** In constant time. */
  private verify(bytes: Uint8Array, at: number): void {
    let difference = 0;
    for (let index = 0; index < BLOCK; index++) {
      difference |= (this.mac[index] as number) ^ (bytes[at + index] as number);
    }
    if (difference !== 0) throw new Error('a frame has a wrong MAC');
  }
}
