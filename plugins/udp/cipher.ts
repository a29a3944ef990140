import { type Aead, type Cryptography, concat } from '../../src/core.js';
import { ReplayWindow } from './replay-window.js';

/** The high bit sets a packet apart from STUN and uTP, and the rest is the version. */
const VERSION = 0x81;
const ID_SIZE = 8;
const NUMBER_SIZE = 6;
const HEADER_SIZE = 1 + ID_SIZE + NUMBER_SIZE;
const NONCE_SIZE = 12;
const KEY_SIZE = 32;
const TAG_SIZE = 16;
/** Packets under one key, well within what AES-GCM allows. */
const EPOCH = 2 ** 23;

/** What a packet adds to its plaintext. */
export const PACKET_OVERHEAD = HEADER_SIZE + TAG_SIZE;
/** The keying material of one direction: an id, and a secret. */
export const MATERIAL_SIZE = ID_SIZE + KEY_SIZE;

/** The id in a packet's header, unless it is no packet of this version. */
export function senderOf(packet: Uint8Array): string | undefined {
  return packet.length >= PACKET_OVERHEAD && packet[0] === VERSION ? idOf(packet.subarray(1)) : undefined;
}

/** Both directions between two nodes. */
export interface Ciphers {
  readonly outward: Cipher;
  readonly inward: Cipher;
}

/** Seals or opens the packets of one direction. */
export class Cipher {
  /** What its packets are known by, in hex. */
  readonly id: string;
  /** How many packets it has sealed, or accepted. */
  count = 0;

  readonly #secret: Uint8Array;
  readonly #keys = new Map<number, Aead>();
  private window: ReplayWindow | undefined;

  constructor(
    private readonly cryptography: Cryptography,
    material: Uint8Array,
  ) {
    this.id = idOf(material);
    this.#secret = material.slice(ID_SIZE);
  }

  seal(plaintext: Uint8Array): Uint8Array {
    const number = this.count++;
    const header = Buffer.allocUnsafe(HEADER_SIZE);
    header[0] = VERSION;
    header.write(this.id, 1, 'hex');
    header.writeUIntBE(number, 1 + ID_SIZE, NUMBER_SIZE);
    return concat([header, ...this.keyOf(number).seal(nonceOf(header), [plaintext], header)]);
  }

  /** The plaintext of a packet that has passed `senderOf`, unless it is forged or a replay. */
  open(packet: Uint8Array): Uint8Array | undefined {
    const header = Buffer.from(packet.buffer, packet.byteOffset, HEADER_SIZE);
    const number = header.readUIntBE(1 + ID_SIZE, NUMBER_SIZE);
    this.window ??= new ReplayWindow();
    // Anyone can write a number, and must not make this end derive a key for each.
    if (this.window.has(number) || number > this.window.highest + EPOCH) return undefined;
    const pieces = this.keyOf(number).open(nonceOf(header), [packet.subarray(HEADER_SIZE)], header);
    if (!pieces) return undefined;
    this.window.add(number);
    this.count++;
    return pieces.length === 1 ? pieces[0] : concat(pieces);
  }

  private keyOf(number: number): Aead {
    const epoch = Math.floor(number / EPOCH);
    let key = this.#keys.get(epoch);
    if (!key) {
      key = this.cryptography.aead(this.cryptography.expand(this.#secret, String(epoch), KEY_SIZE));
      this.#keys.set(epoch, key);
      this.#keys.delete(epoch - 3);
    }
    return key;
  }
}

function idOf(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, ID_SIZE).toString('hex');
}

/** The end of the header, which holds the packet's number. */
function nonceOf(header: Uint8Array): Uint8Array {
  return header.subarray(HEADER_SIZE - NONCE_SIZE);
}
