import { Registry } from 'prom-client';
import {
  Clock,
  checkOptions,
  inject,
  LocalNode,
  type OptionRule,
  Plugins,
  plugin,
  rules,
  Seams,
} from '../../src/core.js';
import { RpcRegistry } from '../rpc/index.js';
import { Instruments } from './instruments.js';
import { Labels } from './labels.js';
import { measureLinks } from './link-metrics.js';
import { measureHandlers, measureMessages, measureQueues } from './message-metrics.js';
import { measureOverlay } from './overlay-metrics.js';

const TAKEN = ['by', 'direction', 'le', 'outcome', 'reason', 'type'];

const LABELS: OptionRule = {
  expected: `an object of strings, under Prometheus label names other than ${TAKEN.join(', ')}`,
  test: (given) => rules.object.test(given) && Object.entries(Object(given)).every(isLabel),
};

/** Options of `Metrics`. */
export interface MetricsOptions {
  /** Put on every series, to tell apart the nodes of one process. Default: none. */
  readonly labels?: Readonly<Record<string, string>> | undefined;
  /** Types that get a label of their own. Further ones count as `(other)`. Default 256. */
  readonly maxTypes?: number | undefined;
  /** Serves `GET /metrics` without a token. Default `false`. */
  readonly public?: boolean | undefined;
}

/** Prometheus metrics of one node. They can be read in process, and a node with `Admin` serves them. */
@plugin()
export class Metrics {
  /** This node's own prom-client registry. Add your metrics to it with `registers: [metrics.registry]`. */
  readonly registry = new Registry();

  private readonly plugins = inject(Plugins);
  private readonly make = new Instruments(this.registry);
  private readonly labels: Labels;

  constructor(options: MetricsOptions = {}) {
    checkOptions('Metrics', options, { labels: LABELS, maxTypes: rules.integer(0), public: rules.boolean });
    const node = inject(LocalNode);
    const seams = inject(Seams);
    this.registry.setDefaultLabels({ ...options.labels });
    this.labels = new Labels(seams, options.maxTypes ?? 256);

    measureLinks(node, this.make, this.labels);
    measureMessages(node, this.make, this.labels);
    measureQueues(node, this.make);
    measureHandlers(seams, inject(Clock), this.make, this.labels);

    const api = inject(RpcRegistry);
    api.addMethod('metrics.text', () => this.text(), { params: [] });
    api.addRoute('GET /metrics', () => this.respond(), { public: options.public });
  }

  /** Every metric, in the text format of Prometheus. */
  text(): Promise<string> {
    return this.registry.metrics();
  }

  startup(): void {
    measureOverlay(this.plugins, this.make, this.labels);
  }

  private async respond(): Promise<Response> {
    return new Response(await this.text(), { headers: { 'Content-Type': this.registry.contentType } });
  }
}

function isLabel([name, value]: [string, unknown]): boolean {
  return /^(?!__)[a-z_]\w*$/i.test(name) && !TAKEN.includes(name) && typeof value === 'string';
}
