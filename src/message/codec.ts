/** Turns values into bytes and back. Both methods are synchronous, and throw for what they cannot carry. */
export interface Codec<T> {
  /** Sent once per type, so that two ends with different codecs get `CODEC_MISMATCH` and not garbage. */
  readonly name: string;
  /** The bus copies the result before `send` returns, so it may be a view of `value`. */
  encode(value: T): Uint8Array;
  /** The result may keep views of `bytes`, which are never reused. */
  decode(bytes: Uint8Array): T;
}
