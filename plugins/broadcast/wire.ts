import { peerbus } from '#proto/broadcast';
import { bytes, type MessageType, message } from '../../src/core.js';
import { tryDecode } from '../primitives/index.js';
import { type Carriage, MAX_OVERHEAD } from './envelope.js';
import { ID_SIZE, type MessageId, packIds, unpackIds } from './message-id.js';

const wire = peerbus.broadcast;

export const Duty = wire.Duty;
export type Duty = peerbus.broadcast.Duty;
export const Kind = wire.Announcement.Kind;
export type Kind = peerbus.broadcast.Announcement.Kind;
export type Copy = Pick<peerbus.broadcast.Copy, 'body' | 'signature' | 'duty' | 'hops' | 'vouched'>;
export type Status = Pick<peerbus.broadcast.Status, 'picked' | 'quiet' | 'busy'>;

/** The name that the plugin announces. */
export const PROTOCOL = 'broadcast';
/** The most ids in one announcement or pull. */
export const MAX_IDS = 1024;

const SIGNATURE_SIZE = 64;
const COPY_OVERHEAD = 128;
const SIZE_UNIT = 1024;
const AGE_UNIT = 100;

// These carry plain bytes, so that the plugin sees a malformed one, and can hold it against its sender.
export const AnnounceType = message('broadcast/announce', bytes(), { maxSize: 32 * MAX_IDS });
export const PullType = message('broadcast/pull', bytes(), { maxSize: ID_SIZE * MAX_IDS + 64 });
export const StatusType = message('broadcast/status', bytes(), { maxSize: 64 });

/** The type that carries copies, with the options of the type inside. All have one name, and so one handler. */
export function copyType(maxSize: number, carriage?: Omit<Carriage, 'relay'>): MessageType<Uint8Array> {
  return message('broadcast/copy', bytes(), { ...carriage, maxSize: maxSize + MAX_OVERHEAD + COPY_OVERHEAD });
}

/** One message in an announcement. */
export interface Mention {
  readonly id: MessageId;
  readonly duty: Duty;
  /** Bytes. On the wire it is rounded down to a KiB. */
  readonly size: number;
  /** Milliseconds since it reached the sender. Only a digest carries it. */
  readonly age: number;
}

export function encodeCopy(copy: Copy): Uint8Array {
  return wire.Copy.encode(copy).finish();
}

export function decodeCopy(frame: Uint8Array): Copy | undefined {
  const copy = tryDecode(wire.Copy, frame);
  return copy && copy.body.length > 0 && copy.signature.length === SIGNATURE_SIZE && isDuty(copy.duty)
    ? copy
    : undefined;
}

export function encodeAnnouncement(kind: Kind, mentions: readonly Mention[]): Uint8Array {
  return wire.Announcement.encode({
    kind,
    ids: packIds(mentions.map(({ id }) => id)),
    duties: mentions.map(({ duty }) => duty),
    sizes: mentions.map(({ size }) => Math.floor(size / SIZE_UNIT)),
    ages: kind === Kind.DIGEST ? mentions.map(({ age }) => Math.floor(age / AGE_UNIT)) : [],
  }).finish();
}

export function decodeAnnouncement(frame: Uint8Array): { kind: Kind; mentions: Mention[] } | undefined {
  const announcement = tryDecode(wire.Announcement, frame);
  const ids = announcement && idsOf(announcement.ids);
  if (!ids) return undefined;
  const { kind, duties, sizes, ages } = announcement;
  const aligned = duties.length === ids.length && sizes.length === ids.length;
  const aged = ages.length === (kind === Kind.DIGEST ? ids.length : 0);
  if (!aligned || !aged || Kind[kind] === undefined || !duties.every(isDuty)) return undefined;
  const mentions = ids.map((id, index) => ({
    id,
    duty: duties[index] ?? Duty.NONE,
    size: (sizes[index] ?? 0) * SIZE_UNIT,
    age: (ages[index] ?? 0) * AGE_UNIT,
  }));
  return { kind, mentions };
}

export function encodePull(ids: readonly MessageId[]): Uint8Array {
  return wire.Pull.encode({ ids: packIds(ids) }).finish();
}

export function decodePull(frame: Uint8Array): MessageId[] | undefined {
  const pull = tryDecode(wire.Pull, frame);
  return pull && idsOf(pull.ids);
}

export function encodeStatus(status: Status): Uint8Array {
  return wire.Status.encode(status).finish();
}

export function decodeStatus(frame: Uint8Array): Status | undefined {
  const status = tryDecode(wire.Status, frame);
  return status && { picked: status.picked, quiet: status.quiet, busy: status.busy };
}

/** The items in runs that fit one announcement or pull. */
export function* batches<T>(items: readonly T[]): Generator<T[]> {
  for (let start = 0; start < items.length; start += MAX_IDS) yield items.slice(start, start + MAX_IDS);
}

function isDuty(duty: Duty): boolean {
  return duty >= Duty.NONE && duty <= Duty.ALL;
}

function idsOf(packed: Uint8Array): MessageId[] | undefined {
  return packed.length % ID_SIZE === 0 && packed.length <= MAX_IDS * ID_SIZE ? unpackIds(packed) : undefined;
}
