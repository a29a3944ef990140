/** How far one process may grow, in MiB or as a count. The mean of all may grow half as far. */
const SLACK = { resident: 16, heap: 3, handles: 10, timers: 16 };

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

/**
 * Compares the median of the second quarter of each process's samples with that of the last. The first quarter is
 * left out, since caches fill and code is compiled in it.
 */
export function growthOf(series) {
  return Object.entries(SLACK).map(([measure, slack]) => {
    const quarter = (index) =>
      series.map((samples) => {
        const part = samples.slice((samples.length * index) / 4, (samples.length * (index + 1)) / 4);
        return median(part.map((sample) => sample[measure]));
      });
    const [early, late] = [quarter(1), quarter(3)];
    const worst = Math.max(...late.map((value, index) => value - early[index]));
    const flat = worst <= slack && mean(late) - mean(early) <= slack / 2;
    return { measure, early: mean(early), late: mean(late), worst, flat };
  });
}
