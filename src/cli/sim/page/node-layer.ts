import type { Camera } from './camera.js';
import type { Graph } from './graph.js';
import { Labels } from './labels.js';
import { COLOURS, hopColour } from './palette.js';
import { Pen } from './pen.js';
import { AFTERGLOW, type Spread } from './spread.js';
import { radiiOf } from './tree-layout.js';
import type { Vertex } from './vertex.js';

/** Every node is named while there are no more than this many in view. */
const MAX_LABELS = 64;
const MAX_GUIDES = 12;

/** What the user has chosen to see. */
export interface Focus {
  readonly view: string;
  readonly hovered: Vertex | undefined;
}

/** The canvas in front: broadcasts, nodes and names. */
export class NodeLayer {
  /** Of a node, in pixels. */
  radius = 0;
  private readonly pen: Pen;

  constructor(
    canvas: HTMLCanvasElement,
    private readonly graph: Graph,
    private readonly camera: Camera,
  ) {
    this.pen = new Pen(canvas);
  }

  paint({ view, hovered }: Focus, bend: Pen['bend'], now: number): void {
    const { pen, graph, camera } = this;
    const { size } = graph.vertices;
    const span = Math.min(camera.width, camera.height) * camera.zoom;
    const room = view === 'ring' ? (1.15 * span) / size : (0.1 * span) / Math.sqrt(size);
    this.radius = Math.max(2, Math.min(8, room));
    pen.bend = bend;
    pen.clear(camera.width, camera.height);

    if (view === 'tree' && graph.latest) this.guides(graph.latest);
    const marked = [graph.selected, hovered].filter((vertex) => vertex !== undefined);
    // In the tree, a node's links would pass for hops.
    if (view !== 'tree') for (const vertex of new Set(marked)) this.linksOf(vertex);
    for (const spread of graph.spreads.values()) this.trails(spread);
    for (const vertex of graph.vertices.values()) this.node(vertex, now);
    for (const vertex of marked) pen.ink(COLOURS.focus, 1, 1.5).circle(vertex, this.radius + 4);

    const labels = new Labels(pen);
    const clearance = (vertex: Vertex): number =>
      this.radius + (vertex === graph.latest?.origin ? 15 : marked.includes(vertex) ? 9 : 5);
    for (const vertex of marked) labels.write(vertex, COLOURS.focus, clearance(vertex));
    const inView = [...graph.vertices.values()].filter(
      ({ x, y }) => x > 0 && x < camera.width && y > 0 && y < camera.height,
    );
    for (const vertex of inView.length <= MAX_LABELS ? inView : [])
      labels.write(vertex, COLOURS.label, clearance(vertex));
  }

  private guides(spread: Spread): void {
    const { centre, scale } = this.camera;
    const stride = Math.ceil(spread.depth / MAX_GUIDES);
    this.pen.ink(COLOURS.guide);
    for (const [hops, radius] of radiiOf(spread).entries())
      if (hops % stride === 0) this.pen.circle(centre, radius * scale);
  }

  private linksOf(vertex: Vertex): void {
    this.pen.ink(COLOURS.focus, this.graph.latest ? 0.22 : 0.5);
    for (const { from, to } of this.graph.edges.values()) if (from === vertex || to === vertex) this.pen.link(from, to);
  }

  /** The hops in flight. Those of the latest broadcast stay, and so draw its tree. */
  private trails(spread: Spread): void {
    const { pen, radius } = this;
    const { time, latest, vertices } = this.graph;
    const width = vertices.size > MAX_LABELS ? 1 / Math.min(2, devicePixelRatio) : 1.6;
    for (const { vertex, from, hops, leaves, lands } of spread.arrivals.values()) {
      const glow = 1 - (time - lands) / AFTERGLOW;
      if (time < leaves || (spread !== latest && glow <= 0)) continue;
      const colour = hopColour(hops, spread.depth);
      if (from && time < lands) {
        const head = pen.ink(colour, 1, width).link(from, vertex, (time - leaves) / (lands - leaves));
        pen.ink(colour, 0.25).disc(head, radius * 0.5 + 3);
        pen.ink(COLOURS.focus).disc(head, radius * 0.2 + 1);
        continue;
      }
      if (from) pen.ink(colour, spread === latest ? 0.7 + 0.3 * Math.max(0, glow) : glow, width).link(from, vertex);
      if (glow > 0) pen.ink(colour, 0.45 * glow).disc(vertex, radius * (1 + 2.5 * (1 - glow)) + 1);
    }
  }

  private node(vertex: Vertex, now: number): void {
    const { pen, radius } = this;
    const { latest, time } = this.graph;
    const { state } = vertex.node;
    const arrival = latest?.arrivals.get(vertex);
    const lit = latest && arrival && time >= arrival.lands ? hopColour(arrival.hops, latest.depth) : undefined;
    const colour = state === 'running' ? (lit ?? (latest ? COLOURS.unreached : COLOURS.node)) : COLOURS[state];

    if (state === 'crashed') pen.ink(colour, 1, 1 + radius / 8).cross(vertex, Math.max(2.5, radius * 0.7));
    else if (state === 'stopped') pen.ink(colour, 1, 1.5).circle(vertex, radius * 0.8);
    else if (vertex !== latest?.origin) pen.ink(colour).disc(vertex, radius);
    else {
      pen.ink(colour, 0.22).disc(vertex, radius * 1.5 + 8);
      pen.ink(colour).disc(vertex, radius + 3);
    }
    const age = (now - vertex.changedAt) / AFTERGLOW;
    if (age >= 0 && age < 1) pen.ink(colour, 1 - age, 1.5).circle(vertex, radius + 18 * age);
  }
}
