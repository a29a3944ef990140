import type { Path } from './given.js';

/** A parsed config file. */
export interface Document {
  readonly value: unknown;
  /** The line that sets a value, if that can be told. */
  lineOf(path: Path): number | undefined;
}

/** What to try for a line that does not parse. The line itself is never shown, as it may hold a secret. */
export function syntaxAdvice(line: string): string {
  if (/[‘’“”]/.test(line)) return ' The line has curly quotes: use straight ones.';
  return /"[^"]*\\/.test(line) ? ' In double quotes, write a backslash twice.' : '';
}

/**
 * Turns the no-break and zero-width spaces that come with pasted text into plain ones.
 * @param kept Matches the format's strings and comments, which stay as they are.
 */
export function plainSpaces(text: string, kept: RegExp): string {
  const token = new RegExp(`([\\p{Zs}\\p{Cf}])|${kept.source}`, 'gu');
  return text.replace(token, (found, space) => (space ? ' ' : found));
}
