import {
  Clock,
  Cryptography,
  inject,
  LocalNode,
  type MessageType,
  type Payload,
  type Priority,
  Random,
  type Type,
} from '../../src/core.js';
import { Budget } from './budget.js';
import type { Settings } from './options.js';
import { Parcel } from './parcel.js';
import { Scheduler } from './scheduler.js';
import type { Counters } from './stats.js';
import { encodeMessage, type Resend, resendType } from './wire.js';

/** What the lanes of one node share. */
export class LaneContext {
  readonly clock = inject(Clock);
  readonly random = inject(Random);
  readonly cryptography = inject(Cryptography);
  readonly limits = inject(LocalNode).limits;
  readonly counters: Counters = {
    sent: 0,
    resent: 0,
    received: 0,
    dropped: 0,
    packetsSent: 0,
    packetsReceived: 0,
    packetsRefused: 0,
  };
  readonly scheduler: Scheduler;
  readonly outgoing: Budget;
  readonly incoming: Budget;

  private readonly resendTypes = new Map<string, MessageType<Resend>>();
  private readonly parcels = new WeakMap<Payload, Parcel>();

  constructor(readonly settings: Settings) {
    this.scheduler = new Scheduler(this.clock, settings.rate);
    this.outgoing = new Budget(settings.maxBuffered);
    this.incoming = new Budget(settings.maxBuffered);
  }

  resendType(priority: Priority, compress: boolean): MessageType<Resend> {
    const key = `${priority} ${compress}`;
    const type = this.resendTypes.get(key) ?? resendType(this.settings.maxSize, priority, compress);
    this.resendTypes.set(key, type);
    return type;
  }

  parcelOf(type: Type, payload: Payload): Parcel {
    const parcel = this.parcels.get(payload) ?? new Parcel(encodeMessage(type, payload), this.settings.redundancy);
    if (payload.shared) this.parcels.set(payload, parcel);
    return parcel;
  }
}
