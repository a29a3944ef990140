/**
 * Whether strangers can dial the node.
 * - `'public'`: yes.
 * - `'partial'`: only by UDP or only by IPv6, which not every peer has. It keeps its relays.
 * - `'private'`: no. It is reached through relays and by punching.
 * - `'unknown'`: too few peers on the internet have helped to find out.
 */
export type Reachability = 'public' | 'partial' | 'private' | 'unknown';

/** An address at which the node might be reached from the internet. */
export interface AddressCheck {
  readonly address: string;
  /** Who gave its IP address: the machine itself, the `advertise` option, the gateway, a STUN server or only peers. */
  readonly source: 'interface' | 'advertise' | 'gateway' | 'stun' | 'peers';
  /** Whether it depends on a port mapping. */
  readonly mapped: boolean;
  /** What dial-backs have shown. */
  readonly result: 'confirmed' | 'failed' | 'untested';
}

/** The node's dealings with its gateway. */
export interface MappingStatus {
  /** `'unneeded'` means that the node listens on no private IPv4 address. `'no-gateway'` that none answered. */
  readonly state: 'off' | 'unneeded' | 'searching' | 'no-gateway' | 'refused' | 'mapped';
  /** The router's IP address. */
  readonly gateway?: string | undefined;
  readonly protocol?: 'nat-pmp' | 'upnp' | undefined;
  /** The external IP address that the router claims. A private one means that a second NAT lies beyond it. */
  readonly externalHost?: string | undefined;
  readonly ports: readonly { readonly scheme: string; readonly port: number; readonly externalPort: number }[];
  /** Why the latest request failed. */
  readonly problem?: string | undefined;
}

/** What becomes of UDP on its way to the internet, over IPv4. */
export interface UdpStatus {
  /**
   * - `'untranslated'`: there is no NAT.
   * - `'stable'`: everyone sees one port, so punching works.
   * - `'random'`: each destination sees another port.
   * - `'blocked'`: nobody answered.
   * - `'unknown'`: there were too few to ask.
   */
  readonly behaviour: 'untranslated' | 'stable' | 'random' | 'blocked' | 'unknown';
  /** Each `host:port` at which the uTP socket was seen. */
  readonly endpoints: readonly string[];
  /** The named STUN servers that did not answer. */
  readonly silentServers: readonly string[];
}

/** All that a node has found out about how it is reached. It is plain data. */
export interface NatStatus {
  readonly reachability: Reachability;
  /** How many peers, at different public IP addresses, took part in the latest check. */
  readonly witnesses: number;
  readonly addresses: readonly AddressCheck[];
  readonly mapping: MappingStatus;
  readonly udp: UdpStatus;
  /** The ids of the relays that it has a reservation with. */
  readonly relays: readonly string[];
  /** Whether `Relay` is `private`, so that the node hides its address and checks nothing. */
  readonly hidden: boolean;
}
