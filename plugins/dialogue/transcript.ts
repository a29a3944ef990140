import { utf8ToBytes } from '@noble/hashes/utils.js';
import { type Cryptography, PeerbusError } from '../../src/core.js';
import { fingerprintOf, type Machine, quoted, type Step } from './definition.js';
import { EMPTY } from './wire.js';

/** What a kept step counts for beside its value, so that empty ones are bounded too. */
const ENTRY_COST = 256;

/** One end of a dialogue. */
export interface Party {
  readonly id: string;
  readonly nonce: Uint8Array;
}

/** A body that has passed. */
export interface Digest {
  readonly bodyHash: Uint8Array;
  readonly bodySize: number;
}

/** A step that was taken. */
export interface Entry extends Digest {
  readonly step: string;
  readonly value: Uint8Array;
}

export const NO_BODY: Digest = { bodyHash: EMPTY, bodySize: 0 };

/** A chain of hashes over the definition, the parties and every step. It keeps the steps only for a receipt. */
export class Transcript {
  readonly fingerprint: Uint8Array;
  readonly entries: Entry[] = [];
  hash: Uint8Array;
  private size = 0;

  /** @param parties The opener first. */
  constructor(
    private readonly cryptography: Cryptography,
    private readonly machine: Machine,
    readonly parties: readonly [Party, Party],
  ) {
    this.fingerprint = fingerprintOf(machine, cryptography);
    const ends = parties.flatMap(({ id, nonce }) => [cryptography.sha256(utf8ToBytes(id)), nonce]);
    this.hash = cryptography.sha256(this.fingerprint, ...ends);
  }

  /** Throws if a step with this value would be more than it may keep. */
  checkRoom(step: Step, value: Uint8Array): void {
    const { maxTranscriptSize } = this.machine;
    if (maxTranscriptSize === undefined || this.size + ENTRY_COST + value.length <= maxTranscriptSize) return;
    const problem = `The step ${quoted(step.name)} would take the transcript past ${maxTranscriptSize} B`;
    throw new PeerbusError(
      'TRANSCRIPT_TOO_LARGE',
      `${problem}. Send large data as a body, or raise maxTranscriptSize.`,
    );
  }

  /** The hash that it would have after this entry. */
  hashWith({ step, value, bodyHash, bodySize }: Entry): Uint8Array {
    const { cryptography } = this;
    const size = new Uint8Array(8);
    new DataView(size.buffer).setBigUint64(0, BigInt(bodySize));
    const parts = [utf8ToBytes(step), value].map((part) => cryptography.sha256(part));
    return cryptography.sha256(this.hash, ...parts, size, bodyHash);
  }

  add(entry: Entry): void {
    this.hash = this.hashWith(entry);
    if (this.machine.maxTranscriptSize === undefined) return;
    this.size += ENTRY_COST + entry.value.length;
    this.entries.push(entry);
  }
}
