/** A client of UPnP's Internet Gateway Device, versions 1 and 2. */

import { isIPv4 } from 'node:net';
import { printable } from '../../../src/core.js';
import { askGateway, type Gateway, type Lease, type LocalPort, type Means, type Route } from './gateway.js';
import { callGateway } from './http.js';
import { locationIn, servicesIn, textOf, type UpnpService } from './upnp-text.js';

const SSDP = { host: '239.255.255.250', port: 1900 };
/** A gateway may take up to the search's MX, of 1 s, to answer. */
const SEARCH_WAITS = [400, 1100];
const MAX_ATTEMPTS = 5;
const ONLY_SAME_PORTS = '724';
const ONLY_PERMANENT_LEASES = '725';
/** The port is forbidden, another machine's, or the gateway's own. */
const PORT_REFUSALS = ['606', '718', '729'];
const FIRST_FREE_PORT = 1024;

/** A gateway's own refusal. */
class Fault extends Error {
  constructor(
    readonly code: string,
    description: string,
  ) {
    super(`The gateway refused by UPnP: ${printable(`${code} ${description}`.trim()) || 'it gave no reason'}.`);
  }
}

export class UpnpGateway implements Gateway {
  readonly protocol = 'upnp';

  private constructor(
    private readonly means: Means,
    private readonly localAddress: string,
    private readonly service: UpnpService,
  ) {}

  static async find(means: Means, route: Route, signal: AbortSignal): Promise<UpnpGateway | undefined> {
    // Old gateways hear only the group. A direct search is for firewalls that drop the reply to one sent to the group.
    const targets = [SSDP, { ...SSDP, host: route.gateway }];
    const location = await askGateway(means, route, {
      packets: [1, 2].flatMap((version) => targets.map((to) => ({ bytes: searchFor(version), to }))),
      waits: SEARCH_WAITS,
      signal,
      read: (bytes) => locationIn(new TextDecoder().decode(bytes), route.gateway),
    });
    return location && UpnpGateway.describedAt(means, route.local, location);
  }

  /** Of a router's uplinks, it takes the one that has an address. */
  static async describedAt(means: Means, localAddress: string, location: URL): Promise<UpnpGateway | undefined> {
    const { text } = await callGateway(means.clock, location, { localAddress });
    const gateways = servicesIn(text, location).map((service) => new UpnpGateway(means, localAddress, service));
    if (gateways.length < 2) return gateways[0];
    const hosts = await Promise.all(gateways.map((gateway) => gateway.externalHost().catch(() => undefined)));
    return gateways.find((_, index) => hosts[index]) ?? gateways[0];
  }

  async externalHost(): Promise<string | undefined> {
    try {
      const host = textOf(await this.call('GetExternalIPAddress', {}), 'NewExternalIPAddress') ?? '';
      return isIPv4(host) && host !== '0.0.0.0' ? host : undefined;
    } catch (error) {
      if (error instanceof Fault) return undefined;
      throw error;
    }
  }

  async map(local: LocalPort, wanted: Lease): Promise<Lease> {
    let { externalPort, seconds } = wanted;
    for (let attempt = 1; ; attempt++) {
      try {
        await this.call('AddPortMapping', {
          ...nameOf(local, externalPort),
          NewInternalPort: local.port,
          NewInternalClient: this.localAddress,
          NewEnabled: 1,
          NewPortMappingDescription: 'peerbus',
          NewLeaseDuration: seconds,
        });
        // A permanent mapping is renewed like any other, since a restart of the gateway loses it.
        return { externalPort, seconds: wanted.seconds };
      } catch (error) {
        if (!(error instanceof Fault) || attempt === MAX_ATTEMPTS) throw error;
        if (error.code === ONLY_PERMANENT_LEASES) seconds = 0;
        else if (error.code === ONLY_SAME_PORTS && externalPort === wanted.externalPort) externalPort = local.port;
        else if (!PORT_REFUSALS.includes(error.code)) throw error;
        else if (externalPort !== wanted.externalPort || !(await this.removeOwn(local, externalPort)))
          externalPort = FIRST_FREE_PORT + this.means.random.int(65_536 - FIRST_FREE_PORT);
      }
    }
  }

  async unmap(local: LocalPort, externalPort: number): Promise<void> {
    await this.call('DeletePortMapping', nameOf(local, externalPort));
  }

  /**
   * Some gateways refuse to renew a mapping, and keep it. Removes one, unless it leads elsewhere: many would let this
   * machine remove another's. Returns whether it did.
   */
  private async removeOwn(local: LocalPort, externalPort: number): Promise<boolean> {
    try {
      const entry = await this.call('GetSpecificPortMappingEntry', nameOf(local, externalPort));
      const [host, port] = [textOf(entry, 'NewInternalClient'), textOf(entry, 'NewInternalPort')];
      if (host !== this.localAddress || Number(port) !== local.port) return false;
      await this.unmap(local, externalPort);
      return true;
    } catch (error) {
      if (error instanceof Fault) return false;
      throw error;
    }
  }

  /** Gateways insist on the order of the arguments. */
  private async call(action: string, args: Record<string, string | number>): Promise<string> {
    const { type, control } = this.service;
    const elements = Object.entries(args).map(([name, value]) => `<${name}>${value}</${name}>`);
    const soap = 'http://schemas.xmlsoap.org/soap';
    const body =
      `<?xml version="1.0"?><s:Envelope xmlns:s="${soap}/envelope/" s:encodingStyle="${soap}/encoding/">` +
      `<s:Body><u:${action} xmlns:u="${type}">${elements.join('')}</u:${action}></s:Body></s:Envelope>`;
    const headers = { 'Content-Type': 'text/xml; charset="utf-8"', SOAPAction: `"${type}#${action}"` };
    const { ok, text } = await callGateway(this.means.clock, control, {
      localAddress: this.localAddress,
      headers,
      body,
    });
    if (!ok) throw new Fault(textOf(text, 'errorCode') ?? '', textOf(text, 'errorDescription') ?? '');
    return text;
  }
}

/** The arguments that tell one mapping from another. */
function nameOf({ protocol }: LocalPort, externalPort: number): Record<string, string | number> {
  return { NewRemoteHost: '', NewExternalPort: externalPort, NewProtocol: protocol.toUpperCase() };
}

function searchFor(version: number): Uint8Array {
  const lines = [
    'M-SEARCH * HTTP/1.1',
    `HOST: ${SSDP.host}:${SSDP.port}`,
    'MAN: "ssdp:discover"',
    'MX: 1',
    `ST: urn:schemas-upnp-org:device:InternetGatewayDevice:${version}`,
  ];
  return new TextEncoder().encode(`${lines.join('\r\n')}\r\n\r\n`);
}
