import { randomBytes, randomInt } from 'node:crypto';
import type { Output } from '../output.js';
import { withProgress } from '../progress.js';
import { stopSignal, untilAborted } from '../signals.js';
import type { Status } from './api.js';
import { Catalog } from './catalog.js';
import { accessTo, serveHttp } from './server.js';
import { Service } from './service.js';
import { parseShape } from './shape.js';
import { pageOf, Signpost } from './whereabouts.js';

export interface ServeFlags {
  readonly nodes?: number;
  readonly topology: string;
  readonly plugin?: string[];
  readonly adapter: Status['adapter'];
  readonly seed?: string;
  readonly listen?: string;
  readonly allowHost?: string[];
  readonly allowOrigin?: string[];
  readonly maxBodySize?: number;
}

const DEFAULT_NODES = { memory: 30, process: 5 };

/** `peerbus sim serve`. It resolves when a signal has ended it. */
export async function serve(flags: ServeFlags, dataDir: string, output: Output): Promise<void> {
  const {
    adapter,
    nodes = DEFAULT_NODES[adapter],
    listen,
    allowHost: hosts,
    allowOrigin: origins,
    maxBodySize,
  } = flags;
  const stopped = untilAborted(stopSignal());
  const shape = parseShape(flags.topology);
  const catalog = await Catalog.load(flags.plugin ?? []);
  const seed = flags.seed ?? process.env.PEERBUS_SEED?.trim() ?? '';
  // A dead service's port may be anyone's, and a client may still send a token there. So no secret serves two runs.
  const secret = randomBytes(32).toString('hex');
  const signpost = new Signpost(dataDir);

  const endings = [await signpost.claim()];
  try {
    const service = await Service.open({ adapter, shape, catalog, seed: seed || String(randomInt(1e6)) });
    endings.push(() => service.close());
    const server = await serveHttp(service, { listen, secret, hosts, origins, maxBodySize });
    endings.push(() => server.close());

    const label = `Starting ${nodes} nodes`;
    await withProgress(label, (show) => {
      const built = service.order((network) => network.build(nodes, shape, (share) => show(label, share)));
      return Promise.race([built, service.failed, stopped]);
    });
    stopSignal().throwIfAborted();

    const access = await accessTo(server.url, secret);
    await signpost.write(access);
    if (!/^http:\/\/(127\.|\[::1\])/.test(server.url))
      output.warn('It is open beyond loopback, and its tokens travel unencrypted.');
    output.note(`${nodes} nodes are running. Open this in a browser, or try 'peerbus sim show'. Ctrl-C ends it.`);
    output.result({ ...access, page: pageOf(access) }, pageOf(access));
    await Promise.race([service.failed, stopped]);
  } finally {
    for (const end of endings.reverse()) await end();
  }
}
