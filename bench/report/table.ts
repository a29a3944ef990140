/** Text is for a terminal, and Markdown for the docs. */
export type Format = 'text' | 'markdown';

/** Lays cells out in columns. */
export function table(headings: readonly string[], lines: readonly string[][], format: Format): string {
  if (format === 'markdown') {
    return [headings, headings.map(() => '---'), ...lines].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
  }
  const widths = headings.map((heading, at) => Math.max(heading.length, ...lines.map((line) => line[at]?.length ?? 0)));
  const padded = (cells: readonly string[]): string => cells.map((cell, at) => cell.padEnd(widths[at] ?? 0)).join('  ');
  const rule = widths.map((width) => '─'.repeat(width));
  return [headings, rule, ...lines].map((cells) => padded(cells).trimEnd()).join('\n');
}
