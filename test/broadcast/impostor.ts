import { createHash } from 'node:crypto';
import { bytes, Clock, Identity, type LocalNode, message, plugin, Random } from 'peerbus';
import type { Simulation } from 'peerbus/sim';
import { peerbus } from '#proto/broadcast';

const { Body, Copy, Announcement, Pull, Status } = peerbus.broadcast;
export const { Duty } = peerbus.broadcast;
const typeOf = (name: string) => message(`broadcast/${name}`, bytes());

@plugin({ name: 'broadcast' })
class Pretender {}

/** A peer that speaks the wire format by hand, and keeps to none of its rules. */
export async function impostor(sim: Simulation, ...targets: { node: LocalNode }[]) {
  const node = await sim.add({ plugins: [Pretender] });
  for (const target of targets) await node.connect(target.node.addresses);
  const identity = node.get(Identity);
  const send = (name: string, frame: Uint8Array, to?: { node: LocalNode }) =>
    node.broadcast(typeOf(name), frame, { to: to && [to.node.id] });
  const copies: peerbus.broadcast.Copy[] = [];
  const pulls: Uint8Array[] = [];
  node.on(typeOf('copy'), (frame) => copies.push(Copy.decode(frame)));
  node.on(typeOf('pull'), (frame) => pulls.push(Pull.decode(frame).ids));

  return {
    node,
    send,
    /** What it was sent. */
    copies,
    pulls,
    /** A message of news that it has signed. */
    write(line: string, changes: peerbus.broadcast.Body.$Properties = {}) {
      const body = Body.encode({
        author: identity.publicKey,
        name: 'news',
        codec: 'text',
        expires: node.get(Clock).wall() + 60_000,
        ttl: 60_000,
        nonce: node.get(Random).bytes(8),
        payload: new TextEncoder().encode(line),
        ...changes,
      }).finish();
      const hash = createHash('sha256').update(body).digest();
      return { body, signature: identity.sign('broadcast/message/1', hash), id: hash.subarray(0, 16) };
    },
    push: (copy: peerbus.broadcast.Copy.$Properties, to?: { node: LocalNode }) =>
      send('copy', Copy.encode({ duty: Duty.ALL, hops: 1, ...copy }).finish(), to),
    offer(ids: Uint8Array[], size = 0, to?: { node: LocalNode }) {
      const lists = { duties: ids.map(() => Duty.ALL), sizes: ids.map(() => size) };
      const frame = Announcement.encode({ kind: Announcement.Kind.OFFER, ids: Buffer.concat(ids), ...lists });
      return send('announce', frame.finish(), to);
    },
    /** Says that it has picked its peer, and resolves to whether the peer then calls itself busy. */
    async pick() {
      let busy = false;
      node.on(typeOf('status'), (frame) => {
        busy = Status.decode(frame).busy;
      });
      await send('status', Status.encode({ picked: true }).finish());
      await sim.sleep(1100);
      return busy;
    },
    pull: (id: Uint8Array) => send('pull', Pull.encode({ ids: id }).finish()),
  };
}
