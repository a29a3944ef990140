import { inject, message, plugin } from 'peerbus';
import { Rlpx, rlp } from 'peerbus/rlpx';

export const Line = message('chat/line', rlp(rlp.text));

/** A capability, since RLPx drops a peer with which it shares none. */
@plugin({ name: 'chat', version: 1 })
export class Chat {
  constructor() {
    inject(Rlpx).addCapability({ name: 'chat', version: 1, length: 1, messages: { 0: Line } });
  }
}
