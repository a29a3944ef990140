import type { Events, MessageType, PeerbusError, RequestType, WaitOptions } from '../../src/core.js';

/** A group's message, as its handler sees it. */
export interface GroupContext {
  readonly group: Group;
  /** The sender's index. */
  readonly from: number;
  /** Aborts when the link ends, or when the round no longer waits for this answer. */
  readonly signal: AbortSignal;
}

/** The handler that fits a type. That of a round's request returns the reply. */
export type GroupHandler<T extends MessageType | RequestType> =
  T extends RequestType<infer V, infer R>
    ? (value: V, ctx: GroupContext) => R | PromiseLike<R>
    : T extends MessageType<infer V>
      ? (value: V, ctx: GroupContext) => unknown
      : never;

/** What happens in a group. */
export interface GroupEvents {
  /** A member is connected, and has joined the same group. */
  up: [index: number];
  down: [index: number];
  /** A node that is no member has sent to the group. */
  refuse: [id: string];
}

/** Options of `group.broadcast`. */
export interface GroupBroadcastOptions {
  /** Indexes to leave out. */
  readonly except?: readonly number[] | undefined;
  /** Runs this node's handler too. Default `false`. */
  readonly self?: boolean | undefined;
}

/** Whom a broadcast was queued for, by index. Members that are down are among the failed. */
export interface GroupBroadcastResult {
  readonly sent: number[];
  readonly failed: { readonly index: number; readonly error: PeerbusError }[];
}

/** Options of `group.round`. */
export interface RoundOptions {
  /** How many replies are enough. Default: one from each member that is asked. */
  readonly quorum?: number | undefined;
  /** Indexes not to ask. Default: all are asked, this node too. */
  readonly except?: readonly number[] | undefined;
  /** Milliseconds until a `RoundError`. Default: the type's own `timeout`, else 30 s. */
  readonly timeout?: number | undefined;
  /** Milliseconds until a silent member is asked again. Each later pause is twice as long. Default 2 s. */
  readonly resendDelay?: number | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** A fixed committee. Every member gives each other the same index: its place among the sorted ids. */
export interface Group {
  readonly id: string;
  /** The members' ids, by index. */
  readonly members: readonly string[];
  /** This node's own. */
  readonly index: number;
  /** The indexes of this node, and of the members that are connected and have joined. */
  readonly alive: number[];
  readonly events: Events<GroupEvents>;

  /** Sets the handler of a type in this group, and returns a function that removes it. */
  on<T extends MessageType | RequestType>(type: T, handler: GroupHandler<T>): () => void;

  /** Resolves once `count` members are alive, by default all. The default timeout is 30 s. */
  waitFor(count?: number, options?: WaitOptions): Promise<void>;

  /** Sends to one member. Rejects with `MEMBER_DOWN` unless that is alive. */
  send<T>(index: number, type: MessageType<T>, value: NoInfer<T>): Promise<void>;

  /** Sends to every other member. */
  broadcast<T>(type: MessageType<T>, value: NoInfer<T>, options?: GroupBroadcastOptions): Promise<GroupBroadcastResult>;

  /**
   * Sends each member a request, again and again while it is silent, and resolves to a quorum's replies by index.
   * @param value The same for all, or a function that gives each index its own.
   */
  round<T, R>(
    type: RequestType<T, R>,
    value: NoInfer<T> | ((index: number) => NoInfer<T>),
    options?: RoundOptions,
  ): Promise<Map<number, R>>;

  /** Tells the others, lets go of the links, and fails what still waits with `GROUP_LEFT`. */
  leave(): void;
}
