import { peerbus } from '#proto/nats';

const wire = peerbus.nats;

export const { DATA, OPEN, ACCEPT, PROBE, END, RESET } = wire.Kind;

/** The most that a frame adds to its data. */
export const OVERHEAD = 128;

/** proto/nats.proto says what each field means. */
export interface Frame {
  readonly kind: number;
  readonly from: string;
  readonly offset: number;
  readonly data: Uint8Array;
  readonly received: number;
  readonly limit: number;
  readonly round: number;
  readonly gap: number;
}

/** It becomes part of a subject, where other text could name any subject or carry a command. */
const FROM = /^([0-9a-f]{16}\.[0-9a-f]{16})?$/;

export function encodeFrame(frame: Partial<Frame>): Uint8Array {
  return wire.Frame.encode(frame).finish();
}

/** `undefined` for what is no frame: anyone on the bus can publish to these subjects. */
export function decodeFrame(bytes: Uint8Array): Frame | undefined {
  try {
    const { kind, from, data, round, gap, offset, received, limit } = wire.Frame.decode(bytes);
    if (!FROM.test(from)) return undefined;
    return {
      kind,
      from,
      data,
      round,
      gap,
      offset: numberOf(offset),
      received: numberOf(received),
      limit: numberOf(limit),
    };
  } catch {
    return undefined;
  }
}

function numberOf(value: number | { toNumber(): number }): number {
  return typeof value === 'number' ? value : value.toNumber();
}
