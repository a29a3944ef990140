/** Control, invisible and direction-changing characters: what lets text take over a terminal or forge a log line. */
const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

/** Makes a peer's text safe for a log or a terminal: control characters are escaped, and the length is capped. */
export function printable(text: string, maxLength = 200): string {
  const cut = text.length > maxLength ? `${text.slice(0, maxLength)}…` : text;
  return cut.replace(UNPRINTABLE, (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`);
}

/** A type's name or opcode as messages show it. */
export function quoted(name: string | number): string {
  return typeof name === 'number' ? `opcode ${name}` : `'${printable(name)}'`;
}

/** An id, short enough for a message. */
export function shortId(id: string): string {
  return printable(id.slice(0, 8));
}

/** A byte count as people read it, with the exact figure beside a rounded one. */
export function formatBytes(bytes: number): string {
  if (bytes < 1024) return `${bytes} B`;
  const [unit, size] = bytes < 2 ** 20 ? ['KiB', 2 ** 10] : bytes < 2 ** 30 ? ['MiB', 2 ** 20] : ['GiB', 2 ** 30];
  return bytes % size === 0
    ? `${bytes / size} ${unit} (${bytes} B)`
    : `${(bytes / size).toFixed(1)} ${unit} (${bytes} B)`;
}

/** The candidate that `name` is most likely a slip for, if any is near. */
export function nearestName(name: string, candidates: readonly string[]): string | undefined {
  const typed = name.toLowerCase();
  let best: string | undefined;
  let bestDistance = Math.max(2, Math.floor(typed.length / 3)) + 1;
  for (const candidate of candidates) {
    const valid = candidate.toLowerCase();
    const contained = typed.length > 2 && (valid.includes(typed) || typed.includes(valid));
    const distance = Math.min(editDistance(typed, valid), contained ? 2 : Number.POSITIVE_INFINITY);
    if (distance < bestDistance) [best, bestDistance] = [candidate, distance];
  }
  return best;
}

function editDistance(a: string, b: string): number {
  let above = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let row = 0; row < a.length; row++) {
    const current = [row + 1];
    for (let column = 0; column < b.length; column++) {
      const replace = (above[column] ?? 0) + (a[row] === b[column] ? 0 : 1);
      current.push(Math.min(replace, (above[column + 1] ?? 0) + 1, (current[column] ?? 0) + 1));
    }
    above = current;
  }
  return above[b.length] ?? 0;
}
