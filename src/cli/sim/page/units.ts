const GROUPED = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });

export function count(value: number): string {
  return GROUPED.format(value);
}

export function size(bytes: number): string {
  if (bytes < 1024) return `${bytes} B`;
  return bytes < 2 ** 20 ? `${(bytes / 1024).toFixed(1)} KiB` : `${(bytes / 2 ** 20).toFixed(1)} MiB`;
}

export function duration(ms: number): string {
  if (ms < 10) return `${ms.toFixed(1)} ms`;
  return ms < 1000 ? `${Math.round(ms)} ms` : `${(ms / 1000).toFixed(2)} s`;
}

/** As a stopwatch shows it. */
export function stopwatch(ms: number): string {
  const seconds = (Math.floor(ms / 100) % 600) / 10;
  return `${Math.floor(ms / 60_000)}:${seconds.toFixed(1).padStart(4, '0')}`;
}
