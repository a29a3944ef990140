/** For this long after its admission, no inbound newcomer can take a peer's slot. */
const GRACE = 1000;
/** Until this age a held link may be a joiner's, who has nobody else yet, so it is not shielded as older ones are. */
const PROBATION = 10_000;
/** A full node keeps this share of its inbound slots turning over, so that it goes on answering strangers. */
const LOBBY_SHARE = 1 / 2;

/** How a node's slots are divided. */
export interface SlotPlan {
  readonly total: number;
  /** For favoured peers only. */
  readonly reserved: number;
  /** The share of the rest that inbound links cannot have. */
  readonly outboundShare: number;
}

/** A peer that asks for a slot. */
export interface Newcomer {
  readonly inbound: boolean;
  /** Trusted or static. */
  readonly favoured: boolean;
}

/** A peer that has a slot. */
export interface Occupant extends Newcomer {
  /** Picked by this node's scheduler. */
  readonly chosen: boolean;
  readonly held: boolean;
  /** Milliseconds since its admission. */
  readonly age: number;
  readonly rating: number;
  readonly subnet: string | undefined;
  /** Its counters are read only to break a tie, since a full node weighs all of its peers for each caller. */
  readonly peer: { readonly stats: { readonly messagesReceived: number } };
}

/** How many of `slots` inbound links may have. */
export function inboundSlots(slots: number, outboundShare: number): number {
  return Number.isFinite(slots) ? slots - Math.floor(slots * outboundShare) : slots;
}

/** Where a newcomer goes: into a free slot, nowhere, or into the slot of the occupant that is returned. */
export function findSlot<T extends Occupant>(
  plan: SlotPlan,
  newcomer: Newcomer,
  occupants: readonly T[],
): T | 'free' | 'none' {
  const ordinary = occupants.filter(({ favoured }) => !favoured);
  if (newcomer.favoured) return occupants.length < plan.total ? 'free' : leastUseful(ordinary);

  const slots = plan.total - Math.max(plan.reserved, occupants.length - ordinary.length);
  const inbound = ordinary.filter((occupant) => occupant.inbound);
  const inboundLimit = inboundSlots(slots, plan.outboundShare);
  const isPastShare = newcomer.inbound && inbound.length >= inboundLimit;
  if (!isPastShare && ordinary.length < slots) return 'free';

  // What this node dialed and someone holds is given up for favoured peers only.
  const evictable = (isPastShare ? inbound : ordinary).filter((each) => !each.chosen && (each.inbound || !each.held));
  if (!newcomer.inbound) return leastUseful(evictable);

  // Without this bound, a burst of strangers would push out every held link while they were all in their grace.
  const isLobbyFull = inbound.filter(isInLobby).length >= inboundLimit * LOBBY_SHARE;
  return leastUseful(evictable.filter((each) => each.age >= GRACE && (isInLobby(each) || !isLobbyFull)));
}

function isInLobby({ held, age }: Occupant): boolean {
  return !held || age < PROBATION;
}

function leastUseful<T extends Occupant>(occupants: readonly T[]): T | 'none' {
  const crowds = new Map<string, number>();
  for (const { subnet } of occupants) if (subnet !== undefined) crowds.set(subnet, (crowds.get(subnet) ?? 0) + 1);

  // Each measure is taken only of those that tie on all before it.
  const measures: ((occupant: T) => number)[] = [
    ({ chosen }) => Number(chosen),
    ({ held }) => Number(held),
    ({ rating }) => rating,
    ({ subnet }) => (subnet === undefined ? -1 : -(crowds.get(subnet) ?? 1)),
    (occupant) => Number(!isInLobby(occupant)),
    // In the lobby, the oldest link is the likeliest to have done its work. Of settled ones, it has proved most.
    (occupant) => (isInLobby(occupant) ? -occupant.age : occupant.peer.stats.messagesReceived),
    ({ age }) => age,
  ];
  return measures.reduce(lowest<T>, occupants)[0] ?? 'none';
}

function lowest<T>(items: readonly T[], measure: (item: T) => number): readonly T[] {
  const values = items.map(measure);
  const least = values.reduce((a, b) => Math.min(a, b), Number.POSITIVE_INFINITY);
  return items.filter((_, index) => values[index] === least);
}
