/** Reads what a UPnP gateway sends. It looks for a few elements by name, and so expands no entity of the sender's. */

const MAPPING_SERVICE = /^urn:schemas-upnp-org:service:WAN(IP|PPP)Connection:\d$/;
/** A router has one for each kind of uplink. */
const MAX_SERVICES = 4;

/** A part of a gateway that maps ports. */
export interface UpnpService {
  readonly type: string;
  readonly control: URL;
}

/** Where a reply to a search says that the description is. */
export function locationIn(reply: string, gateway: string): URL | undefined {
  if (!/^HTTP\/1\.[01] 200/.test(reply)) return undefined;
  const [, location] = /^location:[ \t]*(\S+)/im.exec(reply) ?? [];
  return urlAt(gateway, location);
}

export function servicesIn(description: string, location: URL): UpnpService[] {
  const base = urlAt(location.hostname, textOf(description, 'URLBase')) ?? location;
  const services = description.split(/<(?:\w{1,32}:)?service[\s>]/).flatMap((service) => {
    const type = textOf(service, 'serviceType') ?? '';
    if (!MAPPING_SERVICE.test(type)) return [];
    const control = urlAt(location.hostname, textOf(service, 'controlURL'), base);
    return control ? [{ type, control }] : [];
  });
  return services.slice(0, MAX_SERVICES);
}

/** The text of the first element of that name, whatever its prefix. */
export function textOf(xml: string, name: string): string | undefined {
  const [, text] = new RegExp(`<(?:\\w{1,32}:)?${name}(?:\\s[^<>]*)?>([^<]*)<`).exec(xml) ?? [];
  return text?.trim().replaceAll('&amp;', '&');
}

/** A URL counts only if it is on the gateway itself, so that nobody can point the node's requests elsewhere. */
function urlAt(gateway: string, text: string | undefined, base?: URL): URL | undefined {
  if (!text || !URL.canParse(text, base?.href)) return undefined;
  const url = new URL(text, base);
  return url.protocol === 'http:' && url.hostname === gateway ? url : undefined;
}
