import type { Declaration, Type, TypeName } from '../../src/core.js';
import { type Capability, entriesOf } from './capability.js';

/** The ids below this are the base protocol's. */
const FIRST_ID = 0x10;

/** What one message id means on a link. */
export interface Slot {
  readonly id: number;
  readonly type: Type;
  /** As the core takes it. A reply has none. */
  readonly declaration: Declaration | undefined;
  /** For a request, the message id of its reply. */
  readonly replyId: number;
  readonly idInside: boolean;
}

/** The message ids of one link: the shared capabilities, in order of name, each in a block of its own. */
export class MessageTable {
  readonly versions = new Map<string, readonly number[]>();
  /** The first id past the last block. */
  readonly end: number = FIRST_ID;
  /** The largest `maxSize` of its types. */
  readonly maxSize: number = 0;
  private readonly byId: (Slot | undefined)[] = [];
  private readonly byName = new Map<TypeName, Slot>();

  constructor(shared: readonly Capability[]) {
    for (const capability of shared) {
      const entries = entriesOf(capability);
      for (const [code, type] of entries) {
        const replyId = this.end + (entries.find(([, other]) => other === type.reply)?.[0] ?? 0);
        const idInside = capability.requestId === 'inside';
        const slot = { id: this.end + code, type, declaration: declarationOf(type), replyId, idInside };
        this.byId[slot.id] = slot;
        this.maxSize = Math.max(this.maxSize, type.maxSize ?? 0);
        if (slot.declaration) this.byName.set(type.name, slot);
      }
      this.versions.set(capability.name, [capability.version]);
      this.end += capability.length ?? Math.max(-1, ...entries.map(([code]) => code)) + 1;
    }
  }

  at(id: number): Slot | undefined {
    return this.byId[id];
  }

  of({ name, kind }: Type): Slot | undefined {
    const slot = this.byName.get(name);
    const found = slot && kind === 'reply' ? this.byId[slot.replyId] : slot;
    return found?.type.kind === kind ? found : undefined;
  }
}

function declarationOf({ name, kind, codec, reply, admission }: Type): Declaration | undefined {
  if (kind === 'reply') return undefined;
  return { name, kind, codec: codec.name, replyCodec: reply?.codec.name ?? '', admission };
}
