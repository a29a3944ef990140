import type { LinkEvent, NodeSummary, ServiceEvent, Status } from '../api.js';
import { type Heard, Spread } from './spread.js';
import { Vertex } from './vertex.js';

export interface Edge {
  readonly from: Vertex;
  readonly to: Vertex;
}

/** While this many broadcasts are on show, further ones are passed over. */
const MAX_SPREADS = 6;
const MAX_STRAYS = 256;

/** The network as the events describe it. It has only the links that are held. */
export class Graph {
  readonly vertices = new Map<string, Vertex>();
  readonly edges = new Map<string, Edge>();
  /** The broadcasts on show, oldest first. */
  readonly spreads = new Map<string, Spread>();
  latest: Spread | undefined;
  status: Status | undefined;
  selected: Vertex | undefined;
  /** The clock of the animations, which stands still while the network is paused. */
  time = 0;
  /** Counts changes to the links, and to the nodes and their sides, so that views can tell when to redo their work. */
  readonly revisions = { links: 0, nodes: 0 };
  /** Events of broadcasts that are not on show. A process may tell of a delivery before the author's has told of it. */
  private readonly strays: Heard[] = [];

  get running(): Vertex[] {
    return [...this.vertices.values()].filter(({ node }) => node.state === 'running');
  }

  apply(event: ServiceEvent): void {
    if (event.type === 'status') this.status = event.status;
    else if (event.type === 'node' && event.action === 'remove') this.remove(event.node.id);
    else if (event.type === 'node') this.update(event.node, !event.current);
    else if (event.type === 'link') this.link(event);
    else if (event.type === 'network' && event.action === 'reset') this.clear();
    else if (event.type === 'network') this.part(event.action === 'partition' ? event.nodes : []);
    else if (event.type === 'broadcast') this.hear(event);
  }

  clear(): void {
    this.vertices.clear();
    this.edges.clear();
    this.spreads.clear();
    this.strays.length = 0;
    this.latest = undefined;
    this.selected = undefined;
    this.revisions.nodes++;
  }

  private update(node: NodeSummary, isNews: boolean): void {
    const vertex = this.vertices.get(node.id) ?? new Vertex(node, this.vertices.size);
    vertex.node = node;
    if (isNews) vertex.changedAt = performance.now();
    this.vertices.set(node.id, vertex);
    this.revisions.nodes++;
  }

  private remove(id: string): void {
    if (this.selected?.node.id === id) this.selected = undefined;
    this.vertices.delete(id);
    this.revisions.nodes++;
  }

  private link(event: LinkEvent): void {
    const key = event.from + event.to;
    const [from, to] = [this.vertices.get(event.from), this.vertices.get(event.to)];
    const isHeld = event.held && event.action !== 'disconnect';
    if (!from || !to || isHeld === this.edges.has(key)) return;
    if (isHeld) this.edges.set(key, { from, to });
    else this.edges.delete(key);
    for (const end of [from, to]) end.degree += isHeld ? 1 : -1;
    this.revisions.links++;
  }

  private part(ids: readonly string[]): void {
    const near = new Set(ids);
    // An old broadcast's tree would seem to cross the cut.
    if (near.size > 0 && this.latest?.isOver(this.time)) this.latest = undefined;
    for (const [id, vertex] of this.vertices) vertex.side = near.has(id) ? -1 : Math.sign(near.size);
    this.revisions.nodes++;
  }

  private hear(event: Heard): void {
    const vertex = this.vertices.get(event.node);
    const spread = this.spreads.get(event.id);
    if (!vertex) return;
    if (event.action === 'publish') this.begin(event.id, vertex, event.at);
    else if (spread) spread.note(event, vertex, this.vertices.get(event.from), this.time);
    else if (this.strays.push(event) > MAX_STRAYS) this.strays.shift();
  }

  private begin(id: string, origin: Vertex, at: number): void {
    for (const [old, spread] of this.spreads) if (spread.isOver(this.time)) this.spreads.delete(old);
    if (this.spreads.size >= MAX_SPREADS) return;
    this.latest = new Spread(origin, at, this.time);
    this.spreads.set(id, this.latest);
    for (const event of this.strays.filter((stray) => stray.id === id)) this.hear(event);
  }
}
