import { peerbus } from '#proto/relay';
import { message, protobuf, request, stream } from '../../src/core.js';

/** The generated protobuf types. */
export import wire = peerbus.relay;

/** The name that a relay announces, and its topic in Kademlia. */
export const SERVER_NAME = 'relay-server';

/** A relay is never used through another. */
const OPTIONS = { relay: false, maxSize: 1024 } as const;
/** These must not wait behind the bytes of circuits. */
const URGENT = { ...OPTIONS, priority: 'high' } as const;

export const Reserve = request('relay/reserve', protobuf(wire.Reserve), protobuf(wire.Reservation), URGENT);
export const Release = message('relay/release', protobuf(wire.Release), URGENT);
export const Connect = stream('relay/connect', protobuf(wire.Connect), OPTIONS);
export const Incoming = stream('relay/incoming', protobuf(wire.Incoming), OPTIONS);
export const Locate = request('relay/locate', protobuf(wire.Locate), protobuf(wire.Location), OPTIONS);

/** A `Verdict` behind its length. */
export function encodeVerdict(status: wire.Verdict.Status, problem = ''): Uint8Array {
  const body = wire.Verdict.encode({ status, problem }).finish();
  return Uint8Array.of(body.length >> 8, body.length & 0xff, ...body);
}
