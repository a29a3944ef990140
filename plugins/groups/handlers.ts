import { type MessageType, PeerbusError, type RequestType, type Type, type TypeName } from '../../src/core.js';
import { quoted } from '../primitives/index.js';
import type { GroupContext } from './group.js';

/** A handler, and the type that decodes its values. */
export interface Registration {
  readonly type: MessageType | RequestType;
  readonly handler: (value: unknown, ctx: GroupContext) => unknown;
}

/** One handler a type: those of a group, in front of those that serve all groups. */
export class Handlers {
  private readonly byName = new Map<TypeName, Registration>();

  constructor(private readonly fallback?: Handlers) {}

  add(type: MessageType | RequestType, handler: unknown): () => void {
    checkKind(type, 'A handler in a group', 'message', 'request');
    if (typeof handler !== 'function' || this.byName.has(type.name)) {
      throw new PeerbusError('BAD_OPTION', `${quoted(type.name)} takes one function as its handler in a group.`);
    }
    // It is given only values that its own type has decoded.
    const registration = { type, handler } as Registration;
    this.byName.set(type.name, registration);
    return () => {
      if (this.byName.get(type.name) === registration) this.byName.delete(type.name);
    };
  }

  find(name: TypeName): Registration | undefined {
    return this.byName.get(name) ?? this.fallback?.find(name);
  }
}

/** Plain JavaScript has no compiler to say so. */
export function checkKind(type: Type | undefined, action: string, ...kinds: Type['kind'][]): void {
  if (type && kinds.includes(type.kind)) return;
  throw new PeerbusError(
    'BAD_OPTION',
    `${action} takes a type made by ${kinds.map((kind) => `${kind}()`).join(' or ')}.`,
  );
}
