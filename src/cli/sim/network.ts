import { PeerbusError } from '../../node/errors.js';
import { ignore } from '../../node/promises.js';
import { SeededRandom } from '../../sim/seeded-random.js';
import type { Snapshot } from '../../sim/snapshot-format.js';
import type { Adapter, NodePlan, Observer, Simulated } from './adapter.js';
import type { Mocker, Occurrence } from './api.js';
import { inBatches } from './batches.js';
import { type Allowance, checkRoom, type NodeWishes, planNode, tagsOf } from './planner.js';
import type { Report } from './probe.js';
import { type Member, Roster } from './roster.js';
import { edgesFor, type Shape } from './shape.js';
import { Tunnels } from './tunnels.js';
import { Wiring } from './wiring.js';

/** How many running nodes a newcomer is given as seeds. */
const SEEDS = 3;

export interface NetworkSetup {
  readonly seed: number | string;
  readonly allowance: Allowance;
  open(observer: Observer): Promise<Adapter>;
  emit(occurrence: Occurrence): void;
  fail(error: unknown): void;
}

/** One network, from its opening until a reset, on either adapter. It takes one order at a time. */
export class Network {
  mocker: Mocker | null = null;
  /** One side of the partition, if there is one. */
  parted: readonly string[] = [];

  private readonly wiring = new Wiring();
  private readonly random: SeededRandom;
  private churn: { stop(): Promise<void> } | undefined;
  readonly tunnels = new Tunnels();
  readonly roster: Roster;

  private constructor(
    readonly adapter: Adapter,
    private readonly setup: NetworkSetup,
  ) {
    this.roster = new Roster(setup.emit);
    this.random = new SeededRandom(setup.seed, 'service');
  }

  static async open(setup: NetworkSetup): Promise<Network> {
    // An adapter with no nodes reports nothing, so `network` is there in time.
    const adapter = await setup.open({
      report: (id, report) => network.hear(id, report),
      down: (id, action) => network.lose(id, action),
      fail: setup.fail,
    });
    const network: Network = new Network(adapter, setup);
    return network;
  }

  /** Adds `count` nodes in a shape. `progress` is given the share that is done. */
  async build(count: number, shape: Shape, progress: (share: number) => void): Promise<void> {
    checkRoom(count, this.setup.allowance.maxNodes);
    const edges = edgesFor(shape, count, this.random);
    let done = 0;
    const advance = (): void => progress(++done / (count + edges.length));
    const join = async (): Promise<void> => {
      const { id } = await this.create({});
      await this.hurry(this.adapter.call(id, 'joined'));
      advance();
    };
    // The first is the seed of the next.
    if (count > 0) await join();
    await inBatches(Array.from({ length: count - 1 }), join);
    const members = this.roster.all;
    await inBatches(edges, async ([from, to]) => {
      if (members[from] && members[to]) await this.connect(members[from], members[to]);
      advance();
    });
  }

  async create(wishes: NodeWishes): Promise<Member> {
    const { roster } = this;
    const plans = roster.all.map(({ plan }) => plan);
    const plan = planNode(wishes, plans, this.setup.allowance, this.random);
    const known = roster.running.filter(({ discovers }) => discovers);
    const seeds = this.random.sample(known, SEEDS).flatMap(({ addresses }) => addresses);
    const member = roster.enter({ ...plan, seeds });
    const added = this.adapter.add(member.plan);
    added.catch(() => roster.remove(member));
    await this.hurry(added).catch(async (error) => {
      // One that is still there is stuck, and keeps its name for as long as it is.
      if (roster.byId.get(member.id) === member)
        await this.crash(member).then(() => roster.setState(member, 'crashed'));
      throw error;
    });
    return member;
  }

  async start(members: readonly Member[]): Promise<void> {
    await inBatches(members, async (member) => member.isRunning || this.hurry(this.adapter.start(member.id)));
    await this.rewire(members);
  }

  async stop(members: readonly Member[]): Promise<void> {
    await this.hurry(Promise.all(members.map(({ id }) => this.adapter.stop(id))));
  }

  crash({ id }: Member): Promise<void> {
    return this.hurry(this.adapter.crash(id));
  }

  async connect(from: Member, to: Member): Promise<void> {
    if (from === to) throw new PeerbusError('BAD_OPTION', 'A node cannot connect to itself. Name another.');
    await this.hurry(this.dial(from.require(), to.require()));
    this.wiring.add(from, to);
  }

  /** The far end may be down, and then is no longer dialed when it starts. */
  async disconnect(near: Member, far: Member): Promise<void> {
    await this.hurry(this.adapter.call(near.require().id, 'disconnect', far.id));
    this.wiring.delete(near, far);
    // If the far end dialed, its own word may still be on its way.
    this.roster.unlink(far, near);
  }

  /** Parts these nodes from all others. With none, it heals. */
  async partition(members: readonly Member[]): Promise<void> {
    const nodes = members.map(({ id }) => id);
    this.simulated('cut its network').partition(nodes);
    this.parted = nodes;
    this.setup.emit({ type: 'network', ...(nodes.length > 0 ? { action: 'partition', nodes } : { action: 'heal' }) });
    if (nodes.length === 0) await this.rewire(this.roster.running);
  }

  /** Replaces the churn. Nodes that the earlier one has taken down come back first. */
  async mock(options: Mocker | null): Promise<void> {
    const { churn } = this;
    this.mocker = null;
    this.churn = undefined;
    if (churn) await this.hurry(churn.stop()).then(() => this.rewire(this.roster.running));
    this.churn = options ? this.adapter.churn(options) : undefined;
    this.mocker = options;
  }

  async snapshot(): Promise<Snapshot> {
    const snapshot = await this.hurry(this.adapter.snapshot());
    const nodes = snapshot.nodes.map((saved) => {
      const { plan } = this.roster.find(saved.name ?? '');
      return { ...saved, tags: tagsOf(plan, saved) };
    });
    return { ...snapshot, nodes };
  }

  /** Fills an empty network. */
  async load(snapshot: Snapshot, plans: readonly NodePlan[]): Promise<void> {
    const members = plans.map((plan) => this.roster.enter(plan));
    await this.hurry(this.adapter.load(snapshot, plans));
    for (const member of members) if (!member.isAnnounced) this.roster.setState(member, 'stopped');
    for (const { from, to, held } of snapshot.links) {
      const [a, b] = [members[from], members[to]];
      if (held && a && b && !(a.discovers && b.discovers)) this.wiring.add(a, b);
    }
  }

  /** Throws `UNSUPPORTED` under the process adapter. */
  simulated(wish: string): Simulated {
    if (this.adapter.simulated) return this.adapter.simulated;
    const problem = `The process adapter runs on real sockets and in real time, so it cannot ${wish}`;
    throw new PeerbusError('UNSUPPORTED', `${problem}. Serve with --adapter memory.`);
  }

  /** In the simulator, an order gets the time that it needs at once, even during a pause. */
  hurry<T>(work: Promise<T>): Promise<T> {
    return this.adapter.simulated?.pacer.hurry(work) ?? work;
  }

  async close(): Promise<void> {
    this.tunnels.close();
    this.roster.clear();
    await this.adapter.close();
  }

  private dial(from: Member, to: Member): Promise<void> {
    return this.adapter.call(from.id, 'connect', to.addresses, false);
  }

  /** A dial may fail, as one across a partition does. The next start or heal tries again. */
  private async redial(member: Member): Promise<void> {
    await inBatches(this.wiring.missing(member), (other) => this.dial(member, other).catch(ignore));
  }

  private async rewire(members: readonly Member[]): Promise<void> {
    await inBatches(members, (member) => this.hurry(this.redial(member)).catch(ignore));
  }

  private hear(id: string, report: Report): void {
    const { roster } = this;
    const member = roster.byId.get(id);
    if (!member) return;
    if (report.type === 'ready') {
      member.addresses = report.addresses;
      roster.setState(member, 'running');
      this.redial(member);
    } else if (report.type === 'link' || report.type === 'unlink') {
      const peer = roster.byId.get(report.peer);
      if (peer && report.type === 'link') roster.setLink(member, peer, report.held);
      else if (peer) roster.unlink(member, peer);
    } else if (report.type === 'rpc') {
      this.tunnels.deliver(report.channel, report.text);
    } else {
      this.setup.emit(report);
    }
  }

  private lose(id: string, action: 'stop' | 'crash'): void {
    const member = this.roster.byId.get(id);
    if (member?.isRunning) this.roster.setState(member, action === 'stop' ? 'stopped' : 'crashed');
    this.tunnels.close(id);
  }
}
