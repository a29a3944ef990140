/** A map that forgets the entry written longest ago once it has more than `capacity`. */
export class RecentMap<K, V> extends Map<K, V> {
  constructor(private readonly capacity: number) {
    super();
  }

  override set(key: K, value: V): this {
    this.delete(key);
    super.set(key, value);
    const [oldest = key] = this.keys();
    if (this.size > this.capacity) this.delete(oldest);
    return this;
  }
}
