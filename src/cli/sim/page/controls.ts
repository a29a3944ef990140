import type { NodeSummary, Status } from '../api.js';
import type { Connection } from './connection.js';
import { byId, setText } from './dom.js';
import type { Graph } from './graph.js';
import type { Vertex } from './vertex.js';

const NEEDS_MEMORY = 'Real processes run in real time, on a real network. Serve with --adapter memory for this.';

/** The buttons that act on the whole network. */
export class Controls {
  private readonly speed = byId('speed', HTMLInputElement);

  constructor(
    private readonly graph: Graph,
    private readonly connection: Connection,
  ) {
    byId('publish').addEventListener('submit', (event) => {
      event.preventDefault();
      this.publish();
    });
    const actions: Record<string, () => unknown> = {
      add: () => this.add(),
      crash: () => this.crash(),
      partition: () => this.partition(),
      heal: () => this.heal(),
      churn: () => this.churn(),
      pause: () => this.post('/clock', { paused: !graph.status?.clock?.paused }),
    };
    for (const [id, action] of Object.entries(actions)) byId(id).addEventListener('click', action);
    this.speed.addEventListener('input', () => this.post('/clock', { speed: 2 ** this.speed.valueAsNumber }));
  }

  show({ clock, partitioned, running, nodes, mocker }: Status): void {
    const enable = (id: string, isEnabled: boolean): unknown => byId(id).toggleAttribute('disabled', !isEnabled);
    enable('crash', running > 0);
    enable('partition', clock !== undefined && !partitioned && running > 1);
    enable('heal', partitioned || running < nodes);
    enable('pause', clock !== undefined);
    enable('speed', clock !== undefined);
    byId('churn').ariaPressed = String(mocker !== null);
    setText(byId('pause'), clock?.paused ? 'Resume' : 'Pause');
    if (!clock) {
      for (const id of ['partition', 'pause', 'speed']) byId(id).title = NEEDS_MEMORY;
      setText(byId('pace'), 'real time');
      return;
    }
    if (!this.speed.matches(':active')) this.speed.valueAsNumber = Math.log2(clock.speed);
    const lags = !clock.paused && clock.actual < 0.8 * clock.speed;
    setText(byId('pace'), lags ? `${clock.speed}×, lags at ${clock.actual.toFixed(1)}×` : `${clock.speed}× speed`);
  }

  private publish(): void {
    const { selected, running } = this.graph;
    const [author] = selected ? [selected] : sample(running, 1);
    if (author) this.post(`/nodes/${author.node.id}/publish`, { text: byId('text', HTMLInputElement).value });
  }

  /** A node that runs Discovery finds its own peers. Any other is given one. */
  private async add(): Promise<void> {
    const [peer] = sample(this.graph.running, 1);
    const node = await this.connection.call<NodeSummary>('POST', '/nodes');
    if (node && peer && !node.plugins.includes('Discovery')) await this.post(`/nodes/${node.id}/conn/${peer.node.id}`);
  }

  private crash(): void {
    const { running } = this.graph;
    for (const { node } of sample(running, Math.ceil(running.length / 10))) this.post(`/nodes/${node.id}/crash`);
  }

  private partition(): void {
    const fromLeft = [...this.graph.vertices.values()].sort((a, b) => a.goal.x - b.goal.x);
    this.post('/partition', { nodes: fromLeft.slice(0, fromLeft.length / 2).map(({ node }) => node.id) });
  }

  private async heal(): Promise<void> {
    if (this.graph.status?.partitioned) await this.post('/heal');
    await this.post('/start');
  }

  /** About a tenth of the nodes are down at any time. */
  private churn(): void {
    const { status, vertices } = this.graph;
    const downtime = 8000;
    if (status?.mocker) this.post('/mocker/stop');
    else
      this.post('/mocker/start', { interval: Math.max(500, (10 * downtime) / Math.max(10, vertices.size)), downtime });
  }

  private post(path: string, body?: object): Promise<unknown> {
    return this.connection.call('POST', path, body);
  }
}

function sample(vertices: readonly Vertex[], count: number): Vertex[] {
  const drawn = vertices.map((vertex) => ({ vertex, lot: Math.random() })).sort((a, b) => a.lot - b.lot);
  return drawn.slice(0, count).map(({ vertex }) => vertex);
}
