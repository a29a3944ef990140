// A small internet with home routers, made of network namespaces. Nothing in it has a link to the machine's own
// network.
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, type TestContext } from 'vitest';
import { Daemon } from './daemons.js';
import { Lan, Namespace, needsNamespaces } from './namespaces.js';

export const HOST_KINDS = ['public', 'mapped', 'preserving', 'randomising', 'udp-blocked'] as const;
export type HostKind = (typeof HOST_KINDS)[number];

export interface Host {
  readonly namespace: Namespace;
  /** That of its interface. */
  readonly ip: string;
  /** What the internet sees. */
  readonly publicIp: string;
  readonly router?: Router;
}

export interface RouterOptions {
  /** Whether a flow keeps its source port where that is free, or gets a random one. Default `'preserving'`. */
  readonly ports?: 'preserving' | 'randomising';
  /** Whether UDP passes. Default `true`. */
  readonly udp?: boolean;
  /** Lets UDP in to its first host from any port of an IP that was sent to. Default: only replies get in. */
  readonly filter?: 'address';
  /** What its miniupnpd speaks. Default: it runs none. */
  readonly mapping?: readonly ('nat-pmp' | 'upnp')[];
  /** The version of the UPnP gateway that it says it is. Default 2. */
  readonly igd?: 1 | 2;
  /** The first three bytes of its LAN's addresses. Default: a private range that no other router has. */
  readonly subnet?: string;
}

const ROUTERS: Record<Exclude<HostKind, 'public'>, RouterOptions> = {
  // Its ports are random, so that only the mapping can make a path direct.
  mapped: { ports: 'randomising', mapping: ['nat-pmp', 'upnp'] },
  preserving: {},
  randomising: { ports: 'randomising' },
  'udp-blocked': { udp: false },
};

let subnets = 0;

/** One router that joins all public addresses, so that there is a hop between any two NATs. */
export class Internet {
  private machines = 0;

  private constructor(private readonly core: Namespace) {}

  static async create(): Promise<Internet> {
    const core = await Namespace.create();
    forwardIn(core);
    // What is sent to a private address is lost, and does not fail at once.
    core.ip('route add blackhole default');
    return new Internet(core);
  }

  /** A new machine, with a router of its own unless it is public. */
  async host(kind: HostKind = 'public'): Promise<Host> {
    if (kind !== 'public') return (await this.router(ROUTERS[kind])).host();
    // miniupnpd maps no ports on the ranges that are set aside for examples. Each machine has a /24 to itself.
    const port = `port${++this.machines}`;
    const [ip, hop] = [`11.0.${this.machines}.1`, `11.0.${this.machines}.254`];
    const namespace = await Namespace.create();
    this.core.ip(`link add ${port} type veth peer name eth0 netns ${namespace.pid}`);
    this.core.ip(`address add ${hop}/24 dev ${port}`, `link set ${port} up`);
    namespace.ip(`address add ${ip}/24 dev eth0`, 'link set eth0 up', `route add default via ${hop}`);
    await running(namespace, 'eth0');
    return { namespace, ip, publicIp: ip };
  }

  async router(options: RouterOptions = {}): Promise<Router> {
    return Router.create(await this.host(), options);
  }

  /** Starts coturn on a new public machine, and resolves to its `host:port`. */
  async stunServer(): Promise<string> {
    const { namespace, ip } = await this.host();
    const flags = '-n --stun-only --no-cli --no-tcp --no-tls --no-dtls --relay-threads 0 --log-file stdout'.split(' ');
    await Daemon.start(namespace, 3478, (folder) => {
      return ['turnserver', ...flags, '-L', ip, '--pidfile', join(folder, 'pid'), '--db', join(folder, 'db')];
    });
    return `${ip}:3478`;
  }
}

/** A NAT that drops what nobody inside asked for, and does no hairpinning. */
export class Router {
  /** Its miniupnpd, if it runs one. */
  gateway: Daemon | undefined;
  private machines = 1;

  private constructor(
    /** The router as a machine on the network outside it. */
    readonly outside: Host,
    private readonly lan: Lan,
    private readonly subnet: string,
    private readonly options: RouterOptions,
  ) {}

  static async create(outside: Host, options: RouterOptions): Promise<Router> {
    const { subnet = `192.168.${++subnets % 256}` } = options;
    const router = new Router(outside, await Lan.create(), subnet, options);
    router.lan.plug(outside.namespace, `${subnet}.1/24`, 'lan0');
    await running(outside.namespace, 'lan0');
    forwardIn(outside.namespace);
    outside.namespace.run('nft', rulesOf(options, `${subnet}.2`));
    if (options.mapping) await router.startGateway();
    return router;
  }

  /** A new machine behind it. */
  async host(): Promise<Host> {
    const ip = `${this.subnet}.${++this.machines}`;
    const namespace = await Namespace.create();
    this.lan.plug(namespace, `${ip}/24`);
    namespace.ip(`route add default via ${this.subnet}.1`);
    await running(namespace, 'eth0');
    return { namespace, ip, publicIp: this.outside.publicIp, router: this };
  }

  /** A second NAT behind it. */
  async router(options: RouterOptions = {}): Promise<Router> {
    return Router.create(await this.host(), options);
  }

  /** The mappings that miniupnpd has put in the kernel, each as `IP:PORT` of the machine inside. */
  mappings(): string[] {
    const rules = this.outside.namespace.run('nft', 'list chain inet router prerouting_miniupnpd');
    return [...rules.matchAll(/dnat ip to (\S+)/g)].map(([, target]) => target).sort();
  }

  /** Restarts miniupnpd, with no mappings. */
  async reboot(): Promise<void> {
    await this.gateway?.stop();
    for (const chain of ['miniupnpd', 'prerouting_miniupnpd', 'postrouting_miniupnpd']) {
      this.outside.namespace.run('nft', `flush chain inet router ${chain}`);
    }
    await this.startGateway();
  }

  private async startGateway(): Promise<void> {
    const { mapping = [], igd = 2 } = this.options;
    const yesIf = (condition: boolean) => (condition ? 'yes' : 'no');
    const settings = [
      'ext_ifname=eth0',
      'listening_ip=lan0',
      'ipv6_disable=yes',
      `enable_natpmp=${yesIf(mapping.includes('nat-pmp'))}`,
      `enable_upnp=${yesIf(mapping.includes('upnp'))}`,
      `force_igd_desc_v1=${yesIf(igd === 1)}`,
      'secure_mode=yes',
      'uuid=00000000-0000-4000-8000-000000000001',
      'upnp_table_name=router',
      'upnp_nat_table_name=router',
      'upnp_forward_chain=miniupnpd',
      'upnp_nat_chain=prerouting_miniupnpd',
      'upnp_nat_postrouting_chain=postrouting_miniupnpd',
      `allow 1024-65535 ${this.subnet}.0/24 1024-65535`,
      'deny 0-65535 0.0.0.0/0 0-65535',
    ];
    this.gateway = await Daemon.start(this.outside.namespace, mapping.includes('nat-pmp') ? 5351 : 1900, (folder) => {
      writeFileSync(join(folder, 'conf'), `${settings.join('\n')}\n`);
      return ['miniupnpd', '-d', '-f', join(folder, 'conf'), '-P', join(folder, 'pid')];
    });
  }
}

/** The kernel may take a second to mark a new interface as running, and until then Node does not list its address. */
async function running(namespace: Namespace, name: string): Promise<void> {
  await expect.poll(() => namespace.run('ip', 'link', 'show', name), { interval: 20 }).toContain('state UP');
}

function forwardIn(namespace: Namespace): void {
  namespace.run('sh', '-c', 'echo 1 > /proc/sys/net/ipv4/ip_forward');
}

function rulesOf({ ports, udp = true, filter }: RouterOptions, firstHost: string): string {
  const only = (condition: boolean, rule: string) => (condition ? rule : '');
  const byAddress = filter === 'address';
  return `table inet router {
    set contacted { type ipv4_addr . inet_service; flags dynamic; }
    chain miniupnpd { }
    chain prerouting_miniupnpd { }
    chain postrouting_miniupnpd { }
    chain input {
      type filter hook input priority 0
      iifname eth0 ct state new drop
    }
    chain forward {
      type filter hook forward priority 0; policy drop
      ${only(!udp, 'meta l4proto udp drop')}
      ${only(byAddress, 'iifname lan0 meta l4proto udp add @contacted { ip daddr . udp sport }')}
      ct state established,related accept
      iifname lan0 oifname eth0 accept
      ${only(byAddress, 'ct status dnat accept')}
      jump miniupnpd
    }
    chain prerouting {
      type nat hook prerouting priority -100
      jump prerouting_miniupnpd
      ${only(byAddress, `iifname eth0 ip saddr . udp dport @contacted dnat ip to ${firstHost}`)}
    }
    chain postrouting {
      type nat hook postrouting priority 100
      jump postrouting_miniupnpd
      oifname eth0 masquerade ${only(ports === 'randomising', 'fully-random')}
    }
  }`;
}

/** For `beforeEach`: skips the test, saying why, on a machine that cannot build the lab. */
export function needsNatLab(context: TestContext): void {
  needsNamespaces(context);
  const { status } = spawnSync('sh', ['-c', 'command -v nft && command -v miniupnpd && command -v turnserver']);
  context.skip(status !== 0, 'The NAT lab needs the packages nftables, miniupnpd-nftables and coturn.');
}
