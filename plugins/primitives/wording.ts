import { printable, type TypeName } from '../../src/core.js';

/** A type's name or opcode as errors show it. */
export function quoted(name: TypeName): string {
  return `'${printable(String(name))}'`;
}

/** An id, short enough for an error or a log line. */
export function shortId(id: string): string {
  return printable(id.slice(0, 8));
}
