import {
  type DatagramReceiver,
  type DatagramSocket,
  type Datagrams,
  type Endpoint,
  PeerbusError,
} from '../../src/core.js';
import type { Enode } from '../rlpx/index.js';
import { canonical, type Family, familyOf, isIp } from './ip.js';

const WILDCARDS = { 4: '0.0.0.0', 6: '::' };

/** The UDP sockets: at most one for each IP version. */
export class Sockets {
  private readonly byFamily = new Map<Family, DatagramSocket>();

  constructor(private readonly datagrams: Datagrams) {}

  get isOpen(): boolean {
    return this.byFamily.size > 0;
  }

  local(family: Family): Endpoint | undefined {
    return this.byFamily.get(family)?.local;
  }

  reaches(host: string): boolean {
    return isIp(host) && this.byFamily.has(familyOf(host));
  }

  /** The node at an IP address that a socket reaches, if it has one. A host name is looked up every time. */
  async resolve(node: Enode): Promise<Enode | undefined> {
    const hosts = isIp(node.host) ? [node.host] : await this.datagrams.resolve(node.host);
    const host = hosts.find((each) => this.reaches(each));
    return host === undefined ? undefined : { ...node, host: canonical(host) };
  }

  /** Binds all of them, or none. */
  async open(endpoints: readonly Endpoint[], receive: DatagramReceiver): Promise<void> {
    try {
      for (const endpoint of endpoints) {
        const socket = await this.datagrams.bind(endpoint, (bytes, { host, port }) => {
          receive(bytes, { host: canonical(host), port });
        });
        this.byFamily.set(familyOf(socket.local.host), socket);
      }
    } catch (cause) {
      await this.close();
      const advice = "Free the port, or choose another with the option 'listen' of Discv4";
      throw new PeerbusError('LISTEN_FAILED', `${(cause as Error).message}. ${advice}.`, { cause });
    }
  }

  send(bytes: Uint8Array, { host, udpPort }: Enode): void {
    this.byFamily.get(familyOf(host))?.send(bytes, { host, port: udpPort });
  }

  async close(): Promise<void> {
    const sockets = [...this.byFamily.values()];
    this.byFamily.clear();
    await Promise.all(sockets.map((socket) => socket.close()));
  }
}

/**
 * Where UDP goes beside RLPx's listeners. Several hosts with one port are the interfaces that a wildcard stands for.
 */
export function endpointsBeside(listening: readonly Enode[]): Endpoint[] {
  if (listening.length === 0) return [{ host: WILDCARDS[4], port: 0 }];
  return ([4, 6] as const).flatMap((family) => {
    const [first, ...others] = listening.filter(({ host }) => familyOf(host) === family);
    if (!first) return [];
    return { host: others.some(({ port }) => port === first.port) ? WILDCARDS[family] : first.host, port: first.port };
  });
}
