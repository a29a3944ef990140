import type { LocalNode, NodeOptions, PluginEntry } from '../../core.js';
import { createNode as createRealNode } from '../../index.js';
import { HANDSHAKE_CHECKS } from './handshake-checks.js';
import { LINK_CHECKS } from './link-checks.js';

/** What to put to the test. */
export interface ComplianceOptions {
  /** What starts the nodes, such as a simulation's `add`. Default: the package's `createNode`. */
  readonly createNode?: ((options: NodeOptions) => Promise<LocalNode>) | undefined;
  /** The transport or handshake, and what it needs. */
  readonly plugins?: readonly PluginEntry[] | undefined;
  /** An address that many nodes can listen on, each getting its own. Default `'tcp://127.0.0.1:0'`. */
  readonly listen?: string | undefined;
}

/** One check, for any test runner. `run` rejects if it fails, and closes every node that it started. */
export interface ComplianceCheck {
  readonly name: string;
  run(): Promise<void>;
}

/** The checks that every transport and every handshake must pass. */
export function complianceSuite({
  createNode = createRealNode,
  plugins = [],
  listen = 'tcp://127.0.0.1:0',
}: ComplianceOptions = {}): ComplianceCheck[] {
  return Object.entries({ ...LINK_CHECKS, ...HANDSHAKE_CHECKS }).map(([name, check]) => ({
    name,
    async run(): Promise<void> {
      const nodes: LocalNode[] = [];
      try {
        await check(async (options = {}) => {
          const all = [...plugins, ...(options.plugins ?? [])];
          const node = await createNode({ listen, logger: false, ...options, plugins: all });
          nodes.push(node);
          return node;
        });
      } finally {
        await Promise.all(nodes.map((node) => node.close()));
      }
    },
  }));
}
