/** Puts what `Nat` has found into words, for `peerbus doctor`. */

import type { AddressCheck, NatStatus, UdpStatus } from '../../plugins/nat/index.js';
import { parseAddress } from '../identity/address.js';
import { scopeOf } from '../identity/ip.js';
import { shortId } from '../node/wording.js';

export interface Diagnosis {
  readonly summary: string;
  readonly findings: readonly { readonly topic: string; readonly text: string }[];
  /** What would help, the most useful first. */
  readonly advice: readonly string[];
}

const RESULTS: Record<AddressCheck['result'], string> = {
  confirmed: 'a dial-back got through',
  failed: 'dial-backs did not get through',
  untested: 'too few peers could test it',
};

const SOURCES: Record<AddressCheck['source'], string> = {
  interface: "this machine's own",
  advertise: 'from --advertise',
  gateway: 'from the gateway',
  stun: 'from a STUN server',
  peers: 'as peers see it',
};

const BEHAVIOURS: Record<UdpStatus['behaviour'], string> = {
  untranslated: 'It passes with no NAT.',
  stable: 'The NAT shows everyone one port, so punching works with others like it.',
  random: 'The NAT shows each destination another port, so punching cannot work.',
  blocked: 'Nobody answered, so it seems to be blocked, and punching cannot work.',
  unknown: 'Too few peers or STUN servers could be asked.',
};

export function diagnose(status: NatStatus): Diagnosis {
  const { addresses, udp, relays, witnesses, hidden } = status;
  const about = (topic: string, ...texts: string[]): Diagnosis['findings'] => texts.map((text) => ({ topic, text }));
  const reserved = about('Relays', relays.length > 0 ? `Reserved at ${relays.map(shortId).join(', ')}.` : 'None.');
  const checked = [
    ...about('Peers', `${witnesses} on the internet took part.`),
    ...about('Address', ...addresses.map(describeAddress)),
    ...about('Gateway', describeMapping(status)),
    ...about(
      'UDP',
      BEHAVIOURS[udp.behaviour] + (udp.endpoints.length > 0 ? ` Seen at ${udp.endpoints.join(', ')}.` : ''),
    ),
    ...about('STUN', ...udp.silentServers.map((server) => `${server} did not answer.`)),
  ];
  return {
    summary: summaryOf(status),
    findings: hidden ? reserved : [...checked, ...reserved],
    advice: hidden ? adviceForHidden(status) : [...adviceOn(status), ...adviceOnUdp(udp)],
  };
}

export function linesOf({ summary, findings, advice }: Diagnosis): string[] {
  const width = Math.max(...findings.map(({ topic }) => topic.length));
  const steps = advice.length > 0 ? ['', 'What would help:', ...advice.map((step) => `- ${step}`)] : [];
  return [summary, '', ...findings.map(({ topic, text }) => `${topic.padEnd(width)}  ${text}`), ...steps];
}

function summaryOf({ reachability, relays, hidden }: NatStatus): string {
  const otherwise = relays.length > 0 ? 'Others reach it through relays.' : 'It has no relay.';
  if (hidden) return `The node hides its address, so it checks nothing. ${otherwise}`;
  switch (reachability) {
    case 'public':
      return 'The node can be dialed from the internet.';
    case 'partial':
      return `The node can be dialed from the internet, but no dial by TCP over IPv4 has got through. ${otherwise}`;
    case 'private':
      return `The node cannot be dialed from the internet. ${otherwise}`;
    case 'unknown':
      return `It is not known whether the node can be dialed from the internet. ${otherwise}`;
  }
}

function describeAddress({ address, source, result }: AddressCheck): string {
  return `${address.replace(/\w+@/, '')} (${SOURCES[source]}): ${RESULTS[result]}.`;
}

function describeMapping(status: NatStatus): string {
  const { state, gateway, protocol, externalHost, ports, problem = '' } = status.mapping;
  if (state === 'off') return 'Port mapping is switched off.';
  if (state === 'unneeded') return 'The node listens on no private IPv4 address, so there is nothing to map.';
  if (state === 'searching') return 'The search goes on.';
  if (state === 'no-gateway') {
    return gateway
      ? `${gateway} answers neither NAT-PMP nor UPnP.`
      : 'No default route leaves from where the node listens.';
  }
  const list = ports.map(({ scheme, port, externalPort }) => `${scheme} ${externalPort} to ${port}`).join(', ');
  const deed = state === 'mapped' ? `maps ${list} by ${protocol === 'upnp' ? 'UPnP' : 'NAT-PMP'}` : 'maps no port';
  const outside = externalHost ? `Its external address is ${externalHost}.` : 'It names no external address.';
  return [`${gateway} ${deed}.`, outside, problem].join(' ').trim();
}

/** A gateway that is not where the internet sees the node is not the last NAT on the way. */
function hasSecondNat({ mapping: { protocol, externalHost }, addresses }: NatStatus): boolean {
  if (protocol === undefined) return false;
  if (externalHost === undefined || scopeOf(externalHost) !== 'public') return true;
  return addresses.length > 0 && !addresses.some(({ address }) => parseAddress(address).host === externalHost);
}

function adviceOn(status: NatStatus): string[] {
  const { reachability, witnesses, relays } = status;
  if (reachability === 'public') return [];
  const relay = 'Run the plugin relay#RelayServer on a node with a public address, so that others can reach this one.';
  return [
    reachability === 'unknown' ? adviceForUnknown(witnesses) : wayIn(status),
    ...(relays.length > 0 ? [] : [relay]),
  ];
}

function adviceForUnknown(witnesses: number): string {
  if (witnesses === 0)
    return 'Give --seed a node on the internet that runs with --nat. Peers on this network cannot tell.';
  return 'Wait for more peers that run with --nat, or name a STUN server in plugins.nat.stun. Check that the node listens on more than loopback.';
}

function wayIn(status: NatStatus): string {
  const { mapping, addresses } = status;
  const failed = addresses.filter(({ result, address }) => result === 'failed' && !address.includes('['));
  const ports = failed.map(({ address }) => parseAddress(address)).map(({ scheme, port }) => `${port} (${scheme})`);
  const byHand = 'give the node a fixed port with --listen, and forward that TCP port to this machine';
  if (failed.length === 0) return 'Listen on tcp://0.0.0.0 too, since not every peer has UDP or IPv6.';
  if (failed.some(({ source }) => source === 'interface')) {
    return `The address is public, so a firewall is in the way. Open the ports ${ports.join(', ')}.`;
  }
  const allow = `Allow NAT-PMP or UPnP on the router; or ${byHand}.`;
  // A router keeps quiet both when its settings forbid mapping and when it has no public address.
  if (mapping.state === 'refused' && mapping.externalHost === undefined) {
    return `${allow} If the router's own address is not public, a second NAT lies beyond it.`;
  }
  if (hasSecondNat(status)) {
    return 'A second NAT seems to lie beyond the gateway. If it is yours, put one of the two in bridge mode. If not, ask your provider for a public address.';
  }
  if (mapping.state === 'mapped')
    return "The ports are mapped, so a firewall is in the way. Check this machine's, then the router's.";
  if (mapping.state === 'off') return `Switch plugins.nat.mapping on; or ${byHand}.`;
  return allow;
}

function adviceOnUdp({ behaviour, silentServers }: UdpStatus): string[] {
  const servers = silentServers.length > 0 ? ['Check the names and ports in plugins.nat.stun.'] : [];
  if (behaviour !== 'blocked') return servers;
  return [...servers, 'Let UDP out through the firewall. Until then, links to nodes behind other NATs stay relayed.'];
}

function adviceForHidden({ relays }: NatStatus): string[] {
  return relays.length > 0 ? [] : ['Check that the named relays are running, and that they serve this node.'];
}
