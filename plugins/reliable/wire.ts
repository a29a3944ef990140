import { peerbus } from '#proto/reliable';
import { protobuf, type RequestType, request } from '../../src/core.js';

/** The generated protobuf types. */
export import wire = peerbus.reliable;

export type Offer = wire.Offer.$Properties;
export type Receipt = wire.Receipt.$Properties;
export const { Outcome } = wire.Receipt;

/** The name that the plugin announces. */
export const NAME = 'reliable';
/** The most entries in flight to one node. It is half of what a lane runs at once, so other types still get through. */
export const WINDOW = 128;
/** Room for what surrounds a value, and for a receipt. */
const OVERHEAD = 8192;

const OFFER = protobuf(wire.Offer);
const RECEIPT = protobuf(wire.Receipt);

/** The request that carries an entry, in each of the ways in which a type can travel. One lane keeps all in order. */
export class Carriers {
  private readonly made: RequestType<Offer, Receipt>[] = [];

  /** @param maxSize Of a carried value. */
  constructor(readonly maxSize: number) {}

  like(compress: boolean, relay: boolean): RequestType<Offer, Receipt> {
    const index = Number(compress) * 2 + Number(relay);
    this.made[index] ??= request(`${NAME}/offer`, OFFER, RECEIPT, {
      compress,
      relay,
      maxSize: this.maxSize + OVERHEAD,
    });
    return this.made[index];
  }
}
