/** A map that forgets the entry written longest ago once it has more than `capacity`. Reading renews nothing. */
export class RecentMap<K, V> extends Map<K, V> {
  constructor(private readonly capacity: number) {
    super();
  }

  override set(key: K, value: V): this {
    this.delete(key);
    super.set(key, value);
    if (this.size > this.capacity) {
      const [oldest = key] = this.keys();
      this.delete(oldest);
    }
    return this;
  }
}
