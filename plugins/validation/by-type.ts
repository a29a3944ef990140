import type { TypeName } from '../../src/core.js';

/** Lists by the name of a type. Each is replaced, never changed, so a message keeps the list that it began with. */
export class ByType<T> {
  private readonly lists = new Map<TypeName | undefined, readonly T[]>();

  get(name: TypeName | undefined): readonly T[] | undefined {
    return this.lists.get(name);
  }

  /** Returns a function that removes the item. */
  add(name: TypeName | undefined, item: T): () => void {
    this.lists.set(name, [...(this.lists.get(name) ?? []), item]);
    return () => {
      const others = this.lists.get(name)?.filter((other) => other !== item) ?? [];
      if (others.length > 0) this.lists.set(name, others);
      else this.lists.delete(name);
    };
  }
}
