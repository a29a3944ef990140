import type { DisconnectReason, Seams, TypeName } from '../../src/core.js';

/** Stands for every value that gets no label of its own. */
const OTHER = '(other)';

const MAX_CODES = 64;

/** The reasons for a disconnect that are taken on a peer's word. */
const REMOTE_CODES = new Set([
  'BANNED',
  'CLOSE_TIMEOUT',
  'DISCONNECTED',
  'DUPLICATE',
  'IDLE',
  'MEMORY_LIMIT',
  'NODE_CLOSED',
  'PROTOCOL_ERROR',
  'REFUSED',
  'REPLACED',
  'TIMEOUT',
  'TOO_MANY_PEERS',
]);

/** One type's traffic. Plain numbers, since prom-client builds a string from the labels on every increment. */
export class Tally {
  messagesIn = 0;
  messagesOut = 0;
  bytesIn = 0;
  bytesOut = 0;

  constructor(readonly label: string) {}
}

/**
 * Decides what may be a label value. Each is this node's own choice, or from a fixed list, and their number is bounded.
 */
export class Labels {
  private readonly other = new Tally(OTHER);
  private readonly types = new Map<TypeName, Tally>();
  private readonly codes = new Set<string>();

  constructor(
    private readonly seams: Seams,
    private readonly maxTypes: number,
  ) {}

  get tallies(): Tally[] {
    return [...this.types.values(), this.other];
  }

  /** For a type that this node sends, publishes or handles. */
  own(name: TypeName): Tally {
    return this.types.get(name) ?? this.admit(name);
  }

  /** For a name that a peer gave. */
  heard(name: TypeName): Tally {
    return this.types.get(name) ?? (this.seams.typeOf(name) ? this.admit(name) : this.other);
  }

  /** For a code that this node gave. */
  code(code: string): string {
    if (this.codes.size < MAX_CODES) this.codes.add(code);
    return this.codes.has(code) ? code : OTHER;
  }

  reason({ code, remote }: DisconnectReason): string {
    if (!remote) return this.code(code);
    return REMOTE_CODES.has(code) ? code : OTHER;
  }

  private admit(name: TypeName): Tally {
    if (this.types.size >= this.maxTypes) return this.other;
    const tally = new Tally(String(name));
    this.types.set(name, tally);
    return tally;
  }
}
