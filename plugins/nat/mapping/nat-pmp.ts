/** A client of NAT-PMP (RFC 6886). */

import { askGateway, type Gateway, type Lease, type LocalPort, type Means, type Route } from './gateway.js';

const PORT = 5351;
const OPCODES = { address: 0, udp: 1, tcp: 2 };
const REPLY = 128;
/** Most routers do not speak it, and a closing node should not linger. */
const BRIEF = [250, 500];
const PATIENT = [250, 500, 1000, 2000];
const UNSUPPORTED_VERSION = 1;
const RESULTS = [
  'success',
  'it speaks another version',
  'its settings forbid it',
  'it has no public address',
  'it has no room for more mappings',
  'it does not know the request',
];

/** The fields of a reply that its request calls for. */
export interface PmpReply extends Lease {
  readonly result: number;
  readonly host: string;
}

/** Gives nothing unless `bytes` answer `request`. */
export function readPmpReply(request: Uint8Array, bytes: Uint8Array): PmpReply | undefined {
  if (bytes.length < 4 || bytes[0] !== 0 || bytes[1] !== REPLY + (request[1] as number)) return undefined;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const reply = { result: view.getUint16(2), host: '', externalPort: 0, seconds: 0 };
  if (reply.result !== 0) return reply;
  if (request[1] === OPCODES.address) {
    return bytes.length < 12 ? undefined : { ...reply, host: bytes.subarray(8, 12).join('.') };
  }
  if (bytes.length < 16 || bytes[8] !== request[4] || bytes[9] !== request[5]) return undefined;
  return { ...reply, externalPort: view.getUint16(10), seconds: view.getUint32(12) };
}

export class PmpGateway implements Gateway {
  readonly protocol = 'nat-pmp';

  private constructor(
    private readonly means: Means,
    private readonly route: Route,
  ) {}

  static async find(means: Means, route: Route, signal: AbortSignal): Promise<PmpGateway | undefined> {
    const gateway = new PmpGateway(means, route);
    const reply = await gateway.ask(Uint8Array.of(0, OPCODES.address), BRIEF, signal);
    return reply && reply.result !== UNSUPPORTED_VERSION ? gateway : undefined;
  }

  async externalHost(): Promise<string | undefined> {
    const { host } = answered(await this.ask(Uint8Array.of(0, OPCODES.address), PATIENT));
    return host === '' || host === '0.0.0.0' ? undefined : host;
  }

  async map(local: LocalPort, wanted: Lease): Promise<Lease> {
    const { result, externalPort, seconds } = answered(await this.ask(mapRequest(local, wanted), PATIENT));
    if (result !== 0) throw new Error(`The gateway refused by NAT-PMP: ${RESULTS[result] ?? `result ${result}`}.`);
    if (externalPort === 0 || seconds === 0) throw new Error('The gateway granted an empty mapping by NAT-PMP.');
    return { externalPort, seconds };
  }

  async unmap(local: LocalPort): Promise<void> {
    answered(await this.ask(mapRequest(local, { externalPort: 0, seconds: 0 }), BRIEF));
  }

  private ask(bytes: Uint8Array, waits: readonly number[], signal?: AbortSignal): Promise<PmpReply | undefined> {
    return askGateway(this.means, this.route, {
      packets: [{ bytes, to: { host: this.route.gateway, port: PORT } }],
      waits,
      signal,
      read: (reply, port) => (port === PORT ? readPmpReply(bytes, reply) : undefined),
    });
  }
}

function mapRequest({ protocol, port }: LocalPort, { externalPort, seconds }: Lease): Uint8Array {
  const view = new DataView(new ArrayBuffer(12));
  view.setUint8(1, OPCODES[protocol]);
  view.setUint16(4, port);
  view.setUint16(6, externalPort);
  view.setUint32(8, seconds);
  return new Uint8Array(view.buffer);
}

function answered(reply: PmpReply | undefined): PmpReply {
  if (reply) return reply;
  throw new Error('The gateway has stopped answering NAT-PMP.');
}
