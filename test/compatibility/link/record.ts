import { configure } from 'peerbus';
import { Memory } from 'peerbus/memory';
import { simulate } from 'peerbus/sim';
import { toHex } from '../sets.js';
import { addTalker, converse } from './conversation.js';

/** Every write of both ends, in order. */
export function recordLink() {
  return simulate({ seed: 1, secure: true }, async (sim) => {
    const writes = [];
    const tap = (chunk, direction) => {
      writes.push([direction === 'out' ? 'dialer' : 'listener', toHex(chunk)]);
      return [chunk];
    };
    const dialer = await addTalker(sim, 'dialer', 'memory://dialer', configure(Memory, { tap }));
    const listener = await addTalker(sim, 'listener', 'memory://listener', Memory);
    const [address] = listener.addresses;
    const [{ other }] = await Promise.all([
      converse(dialer, 'dialer', address),
      converse(listener, 'listener', address),
    ]);
    return { ids: { dialer: dialer.id, listener: listener.id }, exported: other.exported, writes };
  });
}
