/** The program of one node of the process adapter. */

import { Worker } from 'node:worker_threads';
import { Keepalive } from '../../../plugins/keepalive/index.js';
import { Noise } from '../../../plugins/noise/index.js';
import { Tcp } from '../../../plugins/tcp/index.js';
import { realEnvironment } from '../../node/environment.js';
import { coded } from '../../node/errors.js';
import type { LocalNode } from '../../node/local-node.js';
import { deferred, ignore } from '../../node/promises.js';
import { startNode } from '../../node/running-node.js';
import { MemoryStore } from '../../platform/memory-store.js';
import type { StoreWrite } from '../../platform/store.js';
import { inject } from '../../plugin/inject.js';
import { Plugins } from '../../plugin/plugins.js';
import { fillStore, restoreStates, statesOf } from '../../sim/snapshot.js';
import { Catalog } from './catalog.js';
import type { ChildCalls, FromChild, Launch, ToChild } from './child-protocol.js';
import { callProbe, Probe } from './probe.js';

const COUNT_INTERVAL = 200;

/** A plugin that never yields would keep `disconnect` from being heard, so a thread of its own watches the parent. */
const WATCHDOG = `
  const { workerData: parent } = require('node:worker_threads');
  setInterval(() => process.ppid === parent || process.kill(process.pid, 'SIGKILL'), 500);
`;

function tell(message: FromChild, then: () => void = ignore): void {
  process.send?.(message, then);
}

/** The parent keeps a copy, which outlasts this process and leaves no file behind. */
class MirroredStore extends MemoryStore {
  override async write(writes: readonly StoreWrite[]): Promise<void> {
    await Promise.all([super.write(writes), new Promise<void>((told) => tell({ writes }, told))]);
  }
}

/** The parent hears that it is ready a moment before this resolves. */
const started = deferred<LocalNode>();
let isWatched = false;

async function launch({ plan, modules, port, network, store: contents, states, ...rest }: Launch): Promise<void> {
  isWatched = rest.isWatched;
  const store = new MirroredStore();
  await fillStore(store, contents);
  const catalog = await Catalog.load(modules);
  const { name, ...options } = catalog.optionsOf(plan, {
    report: (report) => tell({ report }),
    isWatched: () => isWatched,
  });

  /** Listed last, so that it runs between the other plugins' `startup` and any `ready`. */
  class Restorer {
    private readonly plugins = inject(Plugins);

    startup(): Promise<void> {
      return restoreStates(this.plugins.list(), states, name);
    }
  }
  const start = (at: number): Promise<LocalNode> => {
    const all = { ...options, network, listen: `tcp://127.0.0.1:${at}`, plugins: [...options.plugins, Restorer] };
    return startNode(all, [Tcp, Noise, Keepalive], realEnvironment(undefined, store));
  };
  // Another program may have taken the port since the previous run.
  const node = await start(port).catch((error) =>
    port !== 0 && error?.code === 'LISTEN_FAILED' ? start(0) : Promise.reject(error),
  );
  node.closed.then(() => tell({ closed: true }, () => process.exit()));
  countMessages(node.get(Probe));
  started.resolve(node);
}

function countMessages(probe: Probe): void {
  let told = 0;
  setInterval(() => {
    const { messagesSent } = probe;
    if (messagesSent > told) tell({ sent: messagesSent - told });
    told = messagesSent;
  }, COUNT_INTERVAL);
}

const calls: ChildCalls = {
  launch,
  probe: async (name, args) => callProbe(await started.promise, name, args),
  watchMessages: (isOn) => {
    isWatched = isOn;
  },
  states: async () => statesOf((await started.promise).get(Plugins).list()),
  close: async () => (await started.promise).close(),
};

process.on('message', async ({ call, name, args }: ToChild) => {
  try {
    tell({ call, result: await Reflect.apply(calls[name], undefined, args) });
  } catch (thrown) {
    const { code, message } = coded(thrown, 'PLUGIN_FAILED', 'The node failed');
    tell({ call, error: { code, message } });
  }
});
process.on('disconnect', () => process.exit());
// A terminal sends Ctrl-C to the whole group. The parent decides when its children end.
process.on('SIGINT', ignore);
new Worker(WATCHDOG, { eval: true, workerData: Number(process.argv[2]), execArgv: [] }).unref();
