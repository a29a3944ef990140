import { scopeOf } from '../identity/ip.js';
import { type DatagramReceiver, type DatagramSocket, Datagrams, type Endpoint } from '../platform/datagrams.js';
import type { Run } from './host.js';
import type { Network } from './network.js';

/** The most that UDP carries over IPv4. */
const MAX_DATAGRAM = 65_507;

/** One node's UDP on the simulated network. Packets can be lost, and can overtake each other. */
export class SimDatagrams extends Datagrams {
  constructor(
    private readonly run: Run,
    private readonly network: Network,
  ) {
    super();
  }

  async bind({ port: wanted }: Endpoint, receive: DatagramReceiver): Promise<DatagramSocket> {
    const { host, sockets } = this.run;
    const local = { host: host.info.ip, port: this.network.bind(host, wanted, sockets) };
    sockets.set(local.port, receive);
    let open = true;
    return {
      local,
      send: (bytes, to) => {
        if (open && this.run.alive && bytes.length <= MAX_DATAGRAM) this.send(new Uint8Array(bytes), local, to);
      },
      close: async () => {
        if (open) sockets.delete(local.port);
        open = false;
      },
    };
  }

  async resolve(host: string): Promise<string[]> {
    const target = this.network.find({ host, port: 0 }, this.run.host);
    if (target) return [target.info.ip];
    return scopeOf(host) === 'name' ? [] : [host];
  }

  private send(bytes: Uint8Array, from: Endpoint, to: Endpoint): void {
    const { network } = this;
    const { host, contacted } = this.run;
    const target = network.find(to, host);
    if (!target) return;
    if (!host.inbound) contacted.add(flowOf(from, { host: target.info.ip, port: to.port }));
    const lineTime = network.transmit(host, target, bytes.length);
    if (network.isCut(host, target) || network.loses(bytes.length)) return;

    network.clock.after(lineTime + network.delay(host, target), () => {
      const receive = target.run.sockets.get(to.port);
      const passes = target.inbound || target.run.contacted.has(flowOf(to, from));
      if (!receive || !passes || network.isCut(host, target)) return;
      network.countArrival(target, bytes.length);
      receive(bytes, from);
    });
  }
}

function flowOf(local: Endpoint, remote: Endpoint): string {
  return `${local.port} ${remote.host} ${remote.port}`;
}
