import { checkOptions, type Peer, PeerbusError, printable, rules } from '../../src/core.js';

const GIB = 2 ** 30;

/** Options of `Blobs`. */
export interface BlobsOptions {
  /** The largest blob, in bytes, up to 1 TiB. Its tree takes a thousandth of that in memory. Default 256 GiB. */
  readonly maxSize?: number | undefined;
  /** Whether to serve a blob to a peer. Default: to anyone who knows its hash. */
  readonly allow?: ((peer: Peer, hash: string) => boolean) | undefined;
}

/** How far a `share` or a `fetch` has come. */
export interface BlobProgress {
  /** `checking` reads what is on the disk, and `finding` waits for the first holder. */
  readonly phase: 'checking' | 'finding' | 'fetching';
  readonly bytes: number;
  /** 0 while `finding`. */
  readonly size: number;
  /** Bytes a second from the network. */
  readonly rate: number;
  /** How many peers are sending. */
  readonly peers: number;
}

/** Options of `share`. */
export interface ShareOptions {
  /** Ends it with `ABORTED`. */
  readonly signal?: AbortSignal | undefined;
  readonly onProgress?: ((progress: BlobProgress) => void) | undefined;
}

/** Options of `fetch`. */
export interface FetchOptions extends ShareOptions {
  /** Addresses or ids of nodes that may hold it. They are dialed, and dialed again if they are lost. */
  readonly from?: string | readonly string[] | undefined;
  /** Whether to serve it, while it comes and afterwards. Default `true`. */
  readonly share?: boolean | undefined;
  /** The largest size to accept, if that is less than the plugin's `maxSize`. */
  readonly maxSize?: number | undefined;
  /** Milliseconds to look for a first holder, until `NOT_FOUND`. Default 10 s. */
  readonly findTimeout?: number | undefined;
  /** Milliseconds without a new chunk until `DOWNLOAD_STALLED`. It may be `Infinity`. Default 60 s. */
  readonly stallTimeout?: number | undefined;
}

/** What a `fetch` did. */
export interface FetchResult {
  readonly size: number;
  /** The bytes that came from the network. The rest were on the disk already. */
  readonly fetched: number;
}

/** `BlobsOptions`, with the defaults filled in. */
export interface Settings {
  readonly maxSize: number;
  allow(peer: Peer, hash: string): boolean;
}

export const SHARE_RULES = { signal: rules.signal, onProgress: rules.function };

export const FETCH_RULES = {
  ...SHARE_RULES,
  from: rules.strings,
  share: rules.boolean,
  maxSize: rules.integer(0),
  findTimeout: rules.duration,
  stallTimeout: rules.integer(1),
};

export function settingsOf(options: BlobsOptions): Settings {
  checkOptions('Blobs', options, { maxSize: rules.integer(0, 1024 * GIB), allow: rules.function });
  return { maxSize: options.maxSize ?? 256 * GIB, allow: options.allow ?? (() => true) };
}

/** A hash as people paste it, in its plain form. */
export function checkedHash(call: string, given: string): string {
  const hash = typeof given === 'string' ? given.trim().toLowerCase() : '';
  if (/^[0-9a-f]{64}$/.test(hash)) return hash;
  const problem = `${call} takes a hash of 64 hex digits, as sharing gives it`;
  throw new PeerbusError('BAD_OPTION', `${problem}, not '${printable(String(given), 80)}'.`);
}

export function checkPath(call: string, path: string): void {
  if (rules.string.test(path) && !path.includes('\0')) return;
  throw new PeerbusError('BAD_OPTION', `${call} takes the path of a file, as a string.`);
}

export function checkSize(what: string, size: number, { maxSize }: { readonly maxSize: number }): void {
  if (size <= maxSize) return;
  throw new PeerbusError('BLOB_TOO_LARGE', `${what} has ${size} B, over the limit of ${maxSize} B. Raise 'maxSize'.`);
}
