import { inject, plugin, Seams } from '../../src/core.js';
import { ArqTransport } from '../arq/index.js';
import { KCP } from './dialect.js';
import type { Packet } from './packet.js';

/** Options of `Kcp`. */
export interface KcpOptions {
  /** The most bytes in a UDP payload, from 548 to 1,472. Default 1,232, which fits every IPv6 path. */
  readonly packetSize?: number | undefined;
}

/** The `kcp://` transport: reliable streams over UDP that keep their pace on a path that loses packets. */
@plugin()
export class Kcp {
  private readonly transport: ArqTransport<Packet>;

  constructor(options: KcpOptions = {}) {
    this.transport = new ArqTransport('Kcp', KCP, options);
    inject(Seams).addTransport(this.transport);
  }

  cleanup(): Promise<void> {
    return this.transport.close();
  }
}
