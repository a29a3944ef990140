import type { Kind, TypeName } from '../message/types.js';
import type { DisconnectReason } from '../node/disconnect-reason.js';
import type { Direction } from '../node/peer.js';

interface Occurrence {
  /** The virtual time. */
  readonly at: number;
  /** Whether the test ordered it, through a call that it made. If not, it arose by itself. */
  readonly ordered: boolean;
}

/** A node has begun to run, or has ceased to. */
export interface SimNodeEvent extends Occurrence {
  readonly type: 'node';
  readonly action: 'start' | 'stop' | 'crash';
  readonly node: string;
}

/** A node has gained or lost a peer. Each end of a link has its own events. */
export interface SimLinkEvent extends Occurrence {
  readonly type: 'link';
  readonly action: 'connect' | 'disconnect';
  readonly node: string;
  readonly peer: string;
  readonly direction: Direction;
  /** On a disconnect. */
  readonly reason?: DisconnectReason | undefined;
}

/** A node has queued a message for a peer, or one has arrived from a peer. */
export interface SimMessageEvent extends Occurrence {
  readonly type: 'message';
  readonly action: 'send' | 'receive';
  readonly node: string;
  readonly peer: string;
  readonly name: TypeName;
  readonly kind: Kind;
  /** The bytes of the encoded value, uncompressed. */
  readonly size: number;
}

/** The network was cut or healed. */
export interface SimNetworkEvent extends Occurrence {
  readonly type: 'network';
  readonly action: 'partition' | 'heal';
}

/** Anything that happens in a simulation. Nodes are named by id. */
export type SimEvent = SimNodeEvent | SimLinkEvent | SimMessageEvent | SimNetworkEvent;

/** A simulation's events. A listener that throws fails the simulation, so one can check an invariant. */
export interface SimEvents {
  node: [event: SimNodeEvent];
  link: [event: SimLinkEvent];
  message: [event: SimMessageEvent];
  network: [event: SimNetworkEvent];
  /** Every event of the other four. */
  any: [event: SimEvent];
}

/** What one node has sent and received, over all its runs. Bytes are those on the wire. */
export interface NodeTraffic {
  readonly messagesSent: number;
  readonly messagesReceived: number;
  readonly bytesSent: number;
  readonly bytesReceived: number;
}

/** A simulation's counters at one moment. */
export interface SimStats {
  /** One-way messages, requests, replies and stream openings that were sent. */
  readonly messages: number;
  /** All that streams and datagrams have put on the wire, handshakes and framing included. */
  readonly bytes: number;
  /** By id. */
  readonly byNode: ReadonlyMap<string, NodeTraffic>;
  /** The messages sent of each type, replies included, and the bytes of their values before compression. */
  readonly byType: ReadonlyMap<TypeName, { readonly messages: number; readonly bytes: number }>;
}
