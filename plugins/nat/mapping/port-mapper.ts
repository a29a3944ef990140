import { scopeOf, type Timer } from '../../../src/core.js';
import { isIpv6, messageOf } from '../../primitives/index.js';
import { type Place, placesOf } from '../places.js';
import type { Services } from '../services.js';
import type { MappingStatus } from '../status.js';
import type { Gateway, Lease, Route } from './gateway.js';
import { PmpGateway } from './nat-pmp.js';
import { defaultRoute, routeTo } from './routes.js';
import { UpnpGateway } from './upnp.js';

const FIRST_RETRY = 15_000;
const LAST_RETRY = 15 * 60_000;
/** However short a lease the gateway grants. */
const MIN_RENEWAL = 1000;
/** A WebSocket listener may be the application's own HTTP server, which must not be opened to the internet unasked. */
const NEVER_MAPPED = ['ws', 'wss'];

export interface MapperOptions {
  readonly gateway: string | undefined;
  /** Milliseconds. */
  readonly lease: number;
}

/** A gateway, and what it has granted. */
interface Tenancy {
  readonly gateway: Gateway;
  readonly route: Route;
  /** By gateway, scheme and local port. */
  readonly leases: Map<string, Lease & { readonly place: Place }>;
}

/** Keeps the node's listening ports mapped on its gateway. */
export class PortMapper {
  status: MappingStatus = { state: 'searching', ports: [] };
  private tenancy: Tenancy | undefined;
  /**
   * The external port that was last granted, by gateway, scheme and local port. It outlasts a tenancy, so that a
   * gateway that has restarted is asked for the port that peers know.
   */
  private readonly granted = new Map<string, number>();
  private running: Promise<void> | undefined;
  private timer: Timer | undefined;
  private retry = FIRST_RETRY;

  /** @param changed Called when `status` is no longer what it was. */
  constructor(
    private readonly services: Services,
    private readonly options: MapperOptions,
    private readonly changed: () => void,
  ) {}

  /** Renews the mappings, or looks for a gateway to make them. It never rejects. */
  refresh(): Promise<void> {
    this.running ??= this.run().finally(() => {
      this.running = undefined;
    });
    return this.running;
  }

  /** Resolves when no request to the gateway is under way. */
  async settled(): Promise<void> {
    await this.running;
  }

  /** Removes the mappings. A request that is under way may yet make one, and so is waited for. */
  async close(): Promise<void> {
    await this.running;
    this.timer?.cancel();
    await this.leave();
  }

  private async run(): Promise<void> {
    const { node, clock } = this.services;
    if (node.signal.aborted) return;
    this.timer?.cancel();
    const before = JSON.stringify(this.status);
    this.status = await this.establish();
    if (node.signal.aborted) return;

    const leases = [...(this.tenancy?.leases.values() ?? [])];
    const isWell = leases.length > 0 && this.status.problem === undefined;
    const renewals = leases.map(({ seconds }) => Math.min(seconds * 1000, this.options.lease) / 2);
    const delay = Math.min(...renewals, ...(isWell ? [] : [this.retry]));
    this.retry = isWell ? FIRST_RETRY : Math.min(this.retry * 2, LAST_RETRY);
    this.timer = clock.after(Math.max(delay, MIN_RENEWAL), () => this.refresh());
    if (JSON.stringify(this.status) !== before) this.changed();
  }

  private async establish(): Promise<MappingStatus> {
    const { seams, clock, node } = this.services;
    const places = placesOf(seams.listening()).filter(
      ({ scheme, host }) => !NEVER_MAPPED.includes(scheme) && !isIpv6(host) && scopeOf(host) === 'private',
    );
    const hosts = places.map(({ host }) => host);
    if (hosts.length === 0) return { state: 'unneeded', ports: [] };
    const named = this.options.gateway;
    const route = named === undefined ? await clock.track(defaultRoute(hosts)).catch(() => {}) : routeTo(named, hosts);

    // A gateway that has restarted may serve UPnP at another port, so a failed renewal starts the search again.
    const before = this.tenancy;
    if (before && before.route.gateway === route?.gateway && before.route.local === route.local) {
      const status = await this.mapAll(before, places);
      if (status.state === 'mapped') return status;
    }
    await this.leave();
    if (!route) return { state: 'no-gateway', ports: [] };

    let status: MappingStatus = { state: 'no-gateway', gateway: route.gateway, ports: [] };
    for (const { find } of [PmpGateway, UpnpGateway]) {
      if (node.signal.aborted) break;
      try {
        const gateway = await find(this.services, route, node.signal);
        if (!gateway) continue;
        this.tenancy = { gateway, route, leases: new Map() };
        status = await this.mapAll(this.tenancy, places);
        if (status.state === 'mapped') break;
        await this.leave();
      } catch (error) {
        status = { ...status, state: 'refused', problem: messageOf(error) };
      }
    }
    return status;
  }

  /** One request at a time, as RFC 6886 asks. */
  private async mapAll({ gateway, route, leases }: Tenancy, places: readonly Place[]): Promise<MappingStatus> {
    const seconds = Math.ceil(this.options.lease / 1000);
    const ports: MappingStatus['ports'][number][] = [];
    let externalHost: string | undefined;
    let problem: string | undefined;
    const note = (error: unknown): void => {
      problem = messageOf(error);
    };
    try {
      externalHost = await gateway.externalHost();
      for (const place of places.filter(({ host }) => host === route.local)) {
        if (this.services.node.signal.aborted) break;
        const { scheme, port } = place;
        const key = `${route.gateway} ${scheme} ${port}`;
        const lease = await gateway.map(place, { externalPort: this.granted.get(key) ?? port, seconds }).catch(note);
        if (!lease) continue;
        this.granted.set(key, lease.externalPort);
        leases.set(key, { ...lease, place });
        ports.push({ scheme, port, externalPort: lease.externalPort });
      }
    } catch (error) {
      note(error);
    }
    const state = ports.length > 0 ? 'mapped' : 'refused';
    return { state, gateway: route.gateway, protocol: gateway.protocol, externalHost, ports, problem };
  }

  private async leave(): Promise<void> {
    if (!this.tenancy) return;
    const { gateway, leases } = this.tenancy;
    this.tenancy = undefined;
    const report = (err: unknown): void => this.services.log.debug({ err }, 'A port mapping could not be removed.');
    await Promise.all(
      [...leases.values()].map(({ place, externalPort }) => gateway.unmap(place, externalPort).catch(report)),
    );
  }
}
