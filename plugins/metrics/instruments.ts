import { Counter, Gauge, Histogram, type Registry } from 'prom-client';

const PREFIX = 'peerbus_';
/** In seconds, from a handler that does nothing to a lookup that times out. */
const BUCKETS = [0.0001, 0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10];

/** One series: its value, then the values of its labels. */
export type Sample = [value: number, ...labels: string[]];

/** Makes metrics in one node's registry, and never in prom-client's global one. */
export class Instruments {
  constructor(private readonly registry: Registry) {}

  counter(name: string, help: string, labelNames: string[] = []): Counter {
    return new Counter(this.definition(name, help, labelNames));
  }

  /** Returns a function that records milliseconds, as seconds. */
  times(name: string, help: string, labelNames: string[] = []): (duration: number, ...labels: string[]) => void {
    const histogram = new Histogram({ ...this.definition(name, help, labelNames), buckets: BUCKETS });
    return (duration, ...labels) => histogram.labels(...labels).observe(duration / 1000);
  }

  /** A counter that is kept elsewhere, and read at each scrape. */
  total(name: string, help: string, labelNames: string[], read: () => Sample[]): void {
    this.polled(Counter, this.definition(name, help, labelNames), read);
  }

  /** A gauge that is read at each scrape. */
  gauge(name: string, help: string, labelNames: string[], read: () => Sample[]): void {
    this.polled(Gauge, this.definition(name, help, labelNames), read);
  }

  private polled(Kind: typeof Counter | typeof Gauge, definition: Definition, read: () => Sample[]): void {
    const collect = (): void => {
      metric.reset();
      for (const [value, ...labels] of read()) metric.labels(...labels).inc(value);
    };
    const metric: Counter | Gauge = new Kind({ ...definition, collect });
  }

  private definition(name: string, help: string, labelNames: string[]): Definition {
    return { name: PREFIX + name, help, labelNames, registers: [this.registry] };
  }
}

interface Definition {
  name: string;
  help: string;
  labelNames: string[];
  registers: Registry[];
}
