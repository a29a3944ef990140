import { PeerbusError } from '../../node/errors.js';

/** The keys and indexes that lead to a value. */
export type Path = readonly (string | number)[];

/** The command line, the environment or a file. */
export interface Source {
  /** What its relative paths start from. */
  readonly folder: string;
  readonly isCommandLine?: true;
  /** Where a value stands, as an error begins: `--listen`, `PEERBUS_LISTEN` or `node.toml:3: listen`. */
  place(path: Path): string;
}

/** A value that is yet to be checked, and where it came from. */
export class Given {
  constructor(
    readonly value: unknown,
    readonly source: Source,
    readonly path: Path = [],
  ) {}

  /** The parts of a table or a list. */
  get children(): Given[] {
    const { value, source, path } = this;
    if (Array.isArray(value)) return value.map((item, index) => new Given(item, source, [...path, index]));
    const entries = isTable(value) ? Object.entries(value) : [];
    return entries.map(([key, item]) => new Given(item, source, [...path, key]));
  }

  /** Its key in its table. */
  get key(): string {
    return String(this.path.at(-1));
  }

  /** The same place with another value, such as one item of its text. */
  with(value: unknown): Given {
    return new Given(value, this.source, this.path);
  }

  /** The error for a mistake in this value. */
  mistake(problem: string): PeerbusError {
    return configError(this.source.place(this.path), problem);
  }
}

/** A `BAD_CONFIG`. A long run of hex digits is left out, since it may be a key in the wrong place. */
export function configError(place: string, problem: string): PeerbusError {
  return new PeerbusError('BAD_CONFIG', `${place}: ${problem}`.replace(/[0-9a-f]{40,}/gi, '…'));
}

/** Whether a value is a TOML table or a JSON object. */
export function isTable(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);
}
