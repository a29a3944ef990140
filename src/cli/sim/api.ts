/**
 * The JSON that the service speaks. The page shares it, so it holds only types. Times are the network's milliseconds.
 */

export type NodeState = 'running' | 'stopped' | 'crashed';

/** A node, as lists and events give it. */
export interface NodeSummary {
  readonly id: string;
  readonly name: string;
  readonly state: NodeState;
  /** Those of its latest run. */
  readonly addresses: readonly string[];
  readonly plugins: readonly string[];
  /** Its place in Kademlia's key space, from 0 to 1, if it has run Kademlia. */
  readonly position?: number | undefined;
}

/** One peer of a running node. */
export interface PeerSummary {
  readonly id: string;
  /** If it is a node of this network. */
  readonly name?: string | undefined;
  readonly direction: 'inbound' | 'outbound';
  readonly held: boolean;
  readonly rtt: number | undefined;
}

/** What a node has done since it last started. Bytes are those of its links, before encryption. */
interface Counters {
  readonly messagesSent: number;
  readonly messagesReceived: number;
  readonly bytesSent: number;
  readonly bytesReceived: number;
  readonly published: number;
  readonly delivered: number;
  readonly duplicates: number;
}

/** What only a running node can tell. */
export interface Insides {
  readonly peers: readonly PeerSummary[];
  /** The Kademlia buckets that have entries, highest first. */
  readonly buckets: readonly { readonly height: number; readonly ids: readonly string[] }[];
  readonly counters: Counters;
}

export type NodeDetail = NodeSummary & Partial<Insides>;

/** The options of the churn that is running. */
export interface Mocker {
  readonly mode: 'turns' | 'random';
  readonly interval: number;
  readonly downtime: number;
  readonly crash: boolean;
}

/** The network as a whole. */
export interface Status {
  readonly version: 1;
  readonly adapter: 'memory' | 'process';
  readonly topology: string;
  readonly seed: number | string;
  /** What a new node may be given. */
  readonly plugins: readonly string[];
  readonly at: number;
  readonly nodes: number;
  readonly running: number;
  readonly maxNodes: number;
  /** Those that are held. */
  readonly links: number;
  readonly messages: number;
  /** Absent where time is real. `actual` is the speed that the machine has lately managed. */
  readonly clock?: { readonly paused: boolean; readonly speed: number; readonly actual: number } | undefined;
  readonly partitioned: boolean;
  readonly mocker: Mocker | null;
}

export interface NodeEvent {
  readonly type: 'node';
  /** A new node that fails as it starts is removed. */
  readonly action: 'start' | 'stop' | 'crash' | 'remove';
  readonly node: NodeSummary;
}

/** One event for both ends. `from` dialed. */
export interface LinkEvent {
  readonly type: 'link';
  readonly action: 'connect' | 'disconnect' | 'hold' | 'release';
  readonly from: string;
  readonly to: string;
  readonly held: boolean;
}

/** A message that `from` has queued for `to`. */
export interface MessageEvent {
  readonly type: 'message';
  readonly action: 'send';
  readonly from: string;
  readonly to: string;
  readonly name: string | number;
  readonly kind: string;
  readonly size: number;
}

export type BroadcastEvent = { readonly type: 'broadcast'; readonly id: string; readonly node: string } & (
  | { readonly action: 'publish'; readonly name: string | number }
  | { readonly action: 'deliver'; readonly from: string; readonly hops: number; readonly pulled: boolean }
  | { readonly action: 'duplicate'; readonly from: string }
);

type NetworkEvent = { readonly type: 'network' } & (
  | { readonly action: 'partition'; readonly nodes: readonly string[] }
  | { readonly action: 'heal' | 'reset' }
);

interface StatusEvent {
  readonly type: 'status';
  readonly action: 'update';
  readonly status: Status;
}

/** An event, before it is given its time. */
export type Occurrence = NodeEvent | LinkEvent | MessageEvent | BroadcastEvent | NetworkEvent | StatusEvent;

/** `current` marks one that describes how things stood when the stream began. */
export type ServiceEvent = Occurrence & { readonly at: number; readonly current?: true };
