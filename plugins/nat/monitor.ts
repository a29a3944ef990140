import { type Endpoint, type Peer, parseAddress, type Timer } from '../../src/core.js';
import { isIpv6 } from '../primitives/index.js';
import type { Utp } from '../utp/index.js';
import { Contacts } from './contacts.js';
import { DIALERS, Inquiry } from './inquiry.js';
import { PortMapper } from './mapping/port-mapper.js';
import type { Settings } from './options.js';
import { formatEndpoint, isPublic, type Place, placesOf, publicPlaceOf } from './places.js';
import type { Services } from './services.js';
import type { AddressCheck, MappingStatus, UdpStatus } from './status.js';
import { StunPort } from './stun-port.js';
import { UdpSurvey } from './udp-survey.js';
import { type Witness, witnessOf } from './witnesses.js';

/** The pause before a check that the node starts by itself doubles from the one to the other. */
const FIRST_PAUSE = 100;
const LAST_PAUSE = 60_000;
const OFF: MappingStatus = { state: 'off', ports: [] };

/** Checks how the node is reached, one check at a time: on a schedule, and whenever there is reason to. */
export class Monitor {
  checks: readonly AddressCheck[] = [];
  witnesses: readonly Witness[] = [];
  private readonly mapper: PortMapper | undefined;
  private readonly survey: UdpSurvey;
  private readonly inquiry: Inquiry;
  /** What the user has the node advertise. Set once it has started. */
  private advertised: readonly Place[] | undefined;
  private last: Promise<void> = Promise.resolve();
  /** A check that has yet to ask anyone, and so will do for whoever wants one now. */
  private next: Promise<void> | undefined;
  private soon: Timer | undefined;
  private pause = FIRST_PAUSE;

  /** @param changed Called whenever a finding may have changed. */
  constructor(
    private readonly services: Services,
    private readonly settings: Settings,
    utp: Utp,
    private readonly changed: () => void,
  ) {
    const contacts = new Contacts(services);
    const port = new StunPort(services, utp, contacts);
    this.survey = new UdpSurvey(services, port, settings.stun);
    this.inquiry = new Inquiry(services, port, contacts);
    if (settings.mapping) this.mapper = new PortMapper(services, settings, () => this.remapped());
    services.node.events.on('peerConnect', (peer) => this.met(peer));
    services.node.events.on('peerMove', (peer) => {
      // Punches went there, whichever path won.
      const host = publicPlaceOf(peer)?.host;
      if (host) contacts.add({ scheme: 'utp', host });
      this.met(peer);
    });
    services.node.events.on('peerDisconnect', (peer) => contacts.add(publicPlaceOf(peer)));
  }

  get mapping(): MappingStatus {
    return this.mapper?.status ?? OFF;
  }

  get udp(): UdpStatus {
    return this.survey.status;
  }

  start(advertised: readonly Place[]): void {
    this.advertised = advertised;
    this.services.clock.after(0, () => this.checkAll());
    this.services.clock.every(this.settings.interval, () => {
      this.pause = FIRST_PAUSE;
      return this.checkAll();
    });
  }

  /** What the node advertises unchecked has changed, as it does when the machine changes networks. */
  follow(advertised: readonly Place[]): void {
    if (!this.advertised || this.services.node.signal.aborted) return;
    this.advertised = advertised;
    const hosts = placesOf(this.services.seams.listening()).map(({ host }) => host);
    this.checks = this.checks.filter(
      ({ address, source }) => source !== 'interface' || hosts.includes(parseAddress(address).host),
    );
    this.mapper?.refresh();
    this.checkSoon();
  }

  /** Asks the gateway too, which may have restarted and lost the mappings. */
  checkAll(): Promise<void> {
    this.mapper?.refresh();
    return this.check();
  }

  /** Where the uTP socket is on the internet now. A mapped port comes first. */
  async endpoints(): Promise<Endpoint[]> {
    const { externalHost: host, ports } = this.mapping;
    const leases = ports.filter(({ scheme }) => scheme === 'utp');
    const mapped = host && isPublic(host) ? leases.map(({ externalPort }) => ({ host, port: externalPort })) : [];
    const seen = await this.survey.current();
    return !seen || mapped.map(formatEndpoint).includes(formatEndpoint(seen)) ? mapped : [...mapped, seen];
  }

  async close(): Promise<void> {
    await this.mapper?.close();
  }

  private check(): Promise<void> {
    if (this.next) return this.next;
    this.next = this.last.then(async () => {
      await this.mapper?.settled();
      this.next = undefined;
      this.soon?.cancel();
      this.soon = undefined;
      await this.run();
    });
    this.last = this.next.catch(() => {});
    return this.next;
  }

  private checkSoon(): void {
    if (this.soon || this.next || !this.advertised) return;
    this.soon = this.services.clock.after(this.pause, () => this.check());
    this.pause = Math.min(this.pause * 2, LAST_PAUSE);
  }

  /** Peers are sent UDP only after their dial-backs, which that would spoil. */
  private async run(): Promise<void> {
    const { node, seams } = this.services;
    node.signal.throwIfAborted();
    const sightings = await this.survey.askServers();
    const { witnesses, checks } = await this.inquiry.run({
      listening: placesOf(seams.listening()),
      advertised: this.advertised ?? [],
      mapping: this.mapping,
      stunHosts: sightings.flatMap(({ seen }) => seen?.host ?? []),
    });
    node.signal.throwIfAborted();
    this.witnesses = witnesses;
    this.checks = merged(this.checks, checks).filter((check) => stands(check, this.mapping));
    this.changed();
    await this.survey.conclude(sightings);
    node.signal.throwIfAborted();
    this.changed();
  }

  /**
   * A newcomer is asked if too few were, or if all of those have gone, as they do when the machine changes networks.
   */
  private met(peer: Peer): void {
    const { witnesses } = this;
    const source = witnessOf(peer)?.source;
    if (source === undefined) return;
    const isNeeded = witnesses.length < DIALERS && !witnesses.some((witness) => witness.source === source);
    if (isNeeded || !witnesses.some((witness) => witness.peer.connected)) this.checkSoon();
  }

  private remapped(): void {
    this.checks = this.checks.filter((check) => stands(check, this.mapping));
    this.changed();
    this.pause = FIRST_PAUSE;
    this.soon?.cancel();
    this.soon = undefined;
    this.checkSoon();
  }
}

/** What nobody could test keeps its result, and a family of IP that no peer has seen keeps its addresses. */
function merged(before: readonly AddressCheck[], now: readonly AddressCheck[]): AddressCheck[] {
  const familyOf = ({ address }: AddressCheck): boolean => isIpv6(parseAddress(address).host);
  const updated = now.map((check) => {
    const former = before.find(({ address, mapped }) => address === check.address && mapped === check.mapped);
    return check.result === 'untested' && former ? { ...check, result: former.result } : check;
  });
  return [...updated, ...before.filter((former) => !now.some((check) => familyOf(check) === familyOf(former)))];
}

/** Whether the mapping that an address depends on is still there. */
function stands({ address, mapped, source }: AddressCheck, { ports, externalHost }: MappingStatus): boolean {
  const { scheme, host, port } = parseAddress(address);
  if (source === 'gateway' && externalHost !== undefined && host !== externalHost) return false;
  return !mapped || ports.some((lease) => lease.scheme === scheme && lease.externalPort === port);
}
