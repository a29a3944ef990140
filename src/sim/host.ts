import type { Pipe } from '../connection/pipe.js';
import type { DatagramReceiver } from '../platform/datagrams.js';

/** What a simulation knows of a node. It holds across restarts. */
export interface NodeInfo {
  readonly id: string;
  /** Its place in the order of adding, from 0. */
  readonly index: number;
  readonly name: string | undefined;
  readonly tags: readonly string[];
  readonly ip: string;
}

/** One direction of a host's line, which carries one thing at a time. */
class Line {
  private freeAt = 0;

  /** @param rate In bytes a second. */
  constructor(public rate: number) {}

  /** Books the line for `size` bytes, and returns how long from `now` until they have crossed. */
  reserve(size: number, now: number): number {
    if (this.rate === Number.POSITIVE_INFINITY) return 0;
    this.freeAt = Math.max(this.freeAt, now) + (size * 1000) / this.rate;
    return this.freeAt - now;
  }
}

/** What one run of a node has open on its host. A crash ends it, and a restart makes another. */
export class Run {
  alive = true;
  readonly listeners = new Map<number, (pipe: Pipe) => void>();
  readonly sockets = new Map<number, DatagramReceiver>();
  readonly pipes = new Set<{ crash(reset: boolean): void }>();
  /** Where it has sent datagrams, which a firewall lets answer. */
  readonly contacted = new Set<string>();

  constructor(readonly host: Host) {}

  /** @param reset Whether the host lives on, and tells the far ends at once. */
  crash(reset: boolean): void {
    this.alive = false;
    this.host.dark = !reset;
    this.listeners.clear();
    this.sockets.clear();
    for (const pipe of this.pipes) pipe.crash(reset);
  }
}

/** A node's place on the network. */
export class Host {
  run = new Run(this);
  /** Whether it answers nothing at all, as after a loss of power. */
  dark = false;
  /** Whether a stranger's packets reach it. */
  inbound = true;
  readonly up = new Line(Number.POSITIVE_INFINITY);
  readonly down = new Line(Number.POSITIVE_INFINITY);
  /** Every port that it has ever bound. They stay its own where hosts share an IP address. */
  readonly ports = new Set<number>();

  constructor(
    readonly info: NodeInfo,
    readonly traffic = { messagesSent: 0, messagesReceived: 0, bytesSent: 0, bytesReceived: 0 },
  ) {}

  boot(): Run {
    this.dark = false;
    this.run = new Run(this);
    return this.run;
  }
}
