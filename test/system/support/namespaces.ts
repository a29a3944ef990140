// Network namespaces for one test. None has a name, a mount or a link to the machine's own network: each lives only as
// long as a process that ends with the test, or with the test runner if that is killed.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readlinkSync } from 'node:fs';
import { onTestFinished, type TestContext } from 'vitest';

/** A network stack of its own, with loopback up. */
export class Namespace {
  private constructor(readonly pid: number) {}

  static async create(): Promise<Namespace> {
    const keeper = spawn('unshare', ['--net', 'sh', '-c', 'echo; exec cat'], { stdio: ['pipe', 'pipe', 'inherit'] });
    const exited = once(keeper, 'exit');
    onTestFinished(async () => {
      keeper.stdin.end();
      await exited;
    });
    await Promise.race([once(keeper.stdout, 'data'), exited]);
    // Were this not so, every later command would change the machine's own network.
    if (readlinkSync(`/proc/${keeper.pid}/ns/net`) === readlinkSync('/proc/self/ns/net')) {
      throw new Error('unshare made no namespace.');
    }
    const namespace = new Namespace(keeper.pid as number);
    namespace.ip('link set lo up');
    return namespace;
  }

  /** What to put before a command so that it runs in here. */
  get prefix(): string[] {
    return ['nsenter', `--net=/proc/${this.pid}/ns/net`];
  }

  /** Runs a command in here to its end, and returns what it printed. Throws if it fails. */
  run(...command: string[]): string {
    const [program, ...args] = [...this.prefix, ...command];
    return execFileSync(program, args, { encoding: 'utf8', timeout: 20_000 });
  }

  /** Runs `ip` with each line of arguments. */
  ip(...lines: string[]): void {
    const [program, ...args] = [...this.prefix, 'ip', '-batch', '-'];
    execFileSync(program, args, { input: `${lines.join('\n')}\n`, timeout: 20_000 });
  }
}

/** An Ethernet switch, in a namespace of its own. */
export class Lan {
  private ports = 0;

  private constructor(private readonly inside: Namespace) {}

  static async create(): Promise<Lan> {
    const inside = await Namespace.create();
    inside.ip('link add switch type bridge mcast_snooping 0', 'link set switch up');
    return new Lan(inside);
  }

  /** Gives `host` an interface on this LAN, with an address such as `10.0.0.1/24`. */
  plug(host: Namespace, cidr: string, name = 'eth0'): void {
    const port = `port${this.ports++}`;
    this.inside.ip(`link add ${port} type veth peer name ${name} netns ${host.pid}`);
    this.inside.ip(`link set ${port} master switch up`);
    host.ip(`address add ${cidr} dev ${name}`, `link set ${name} up`);
  }

  /** A new machine on this LAN. */
  async host(cidr: string): Promise<Namespace> {
    const host = await Namespace.create();
    this.plug(host, cidr);
    return host;
  }
}

/** For `beforeEach`: skips the test, saying why, on a machine that cannot make namespaces. */
export function needsNamespaces({ skip }: TestContext): void {
  const { status } = spawnSync('unshare', ['--net', 'ip', 'link', 'add', 'probe', 'type', 'veth']);
  skip(status !== 0, 'Network namespaces need Linux, root and the packages util-linux and iproute2.');
}
