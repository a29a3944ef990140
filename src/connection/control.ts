import { peerbus } from '#proto/link';
import type { Cause } from '../node/disconnect-reason.js';
import type { Signal } from './link.js';

const { Control } = peerbus.link;

/** Longer text is cut, so that a control frame always fits its limit. */
const MAX_CAUSE_LENGTH = 1024;

/** What the control lane carries: the cores' signals, and the link's own last word. */
export type ControlFrame = Signal | { readonly kind: 'close'; readonly cause: Cause };

/** Every link sends these, and they never vary. */
const SELECT = Control.encode({ select: {} }).finish();
const ADMIT = Control.encode({ admit: {} }).finish();
const HOLD = Control.encode({ hold: { held: true } }).finish();

/** The result must not be changed. */
export function encodeControl(frame: ControlFrame): Uint8Array {
  if (frame.kind === 'select') return SELECT;
  if (frame.kind === 'admit') return ADMIT;
  if (frame.kind === 'hold' && frame.held) return HOLD;
  return Control.encode(toWire(frame)).finish();
}

/** The frame, or `undefined` for one from a later version. */
export function decodeControl(bytes: Uint8Array): ControlFrame | undefined {
  const { select, admit, hold, cancel, notice, goodbye, progress, addresses, close } = Control.decode(bytes);
  if (select) return { kind: 'select' };
  if (admit) return { kind: 'admit' };
  if (hold) return { kind: 'hold', held: hold.held ?? false };
  if (cancel) return { kind: 'cancel', id: cancel.id ?? 0 };
  if (notice) return { kind: 'notice', cause: toCause(notice) };
  if (goodbye) {
    return { kind: 'goodbye', cause: toCause(goodbye.cause), sent: goodbye.sent ?? 0, answer: goodbye.answer ?? false };
  }
  if (progress) return { kind: 'progress', started: progress.started ?? 0, done: progress.done ?? false };
  if (addresses) return { kind: 'addresses', addresses: addresses.addresses ?? [] };
  return close ? { kind: 'close', cause: toCause(close) } : undefined;
}

function toWire(frame: ControlFrame): peerbus.link.Control.$Properties {
  switch (frame.kind) {
    case 'notice':
    case 'close':
      return { [frame.kind]: toCause(frame.cause) };
    case 'goodbye':
      return { goodbye: { cause: toCause(frame.cause), sent: frame.sent, answer: frame.answer } };
    case 'progress':
      return { progress: frame };
    case 'addresses':
      return { addresses: { addresses: [...frame.addresses] } };
    default:
      return { [frame.kind]: frame };
  }
}

function toCause(cause: peerbus.link.Cause.$Properties | null | undefined): Cause {
  return {
    code: (cause?.code ?? '').slice(0, MAX_CAUSE_LENGTH),
    message: (cause?.message ?? '').slice(0, MAX_CAUSE_LENGTH),
  };
}
