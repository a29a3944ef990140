import { Camera } from './camera.js';
import { byId } from './dom.js';
import { ForceLayout } from './force-layout.js';
import type { Graph } from './graph.js';
import { LinkLayer } from './link-layer.js';
import { NodeLayer } from './node-layer.js';
import { layOutRing } from './ring-layout.js';
import { AFTERGLOW } from './spread.js';
import { layOutTree } from './tree-layout.js';
import type { Point, Vertex } from './vertex.js';

/** A press that travels fewer pixels than this is a click. */
const CLICK_SLACK = 4;
/** A larger Kademlia network falls into clusters, which say more than a crowded ring. */
const ROOMY_RING = 100;

/** The picture of the network, and what the pointer does to it. It draws only when something has changed. */
export class Scene {
  /** `'graph'`, `'ring'` or `'tree'`. Until one is chosen, the topology decides. */
  chosen: string | undefined;

  private readonly canvas = byId('graph', HTMLCanvasElement);
  private readonly backdrop = byId('links', HTMLCanvasElement);
  private readonly camera = new Camera();
  private readonly forces = new ForceLayout();
  private readonly links = new LinkLayer(this.backdrop);
  private readonly nodes: NodeLayer;
  private hovered: Vertex | undefined;
  private lastFrame = 0;
  /** What the latest picture was made from. */
  private painted: unknown[] = [];

  constructor(
    private readonly graph: Graph,
    select: (vertex: Vertex | undefined) => void,
  ) {
    const { canvas, camera } = this;
    this.nodes = new NodeLayer(canvas, graph, camera);
    new ResizeObserver(() => {
      camera.width = canvas.clientWidth;
      camera.height = canvas.clientHeight;
    }).observe(canvas);
    this.followPointer(select);
    requestAnimationFrame(this.frame);
  }

  get view(): string {
    const { status, latest, vertices } = this.graph;
    if (this.chosen && (this.chosen !== 'tree' || latest)) return this.chosen;
    return status?.topology === 'kademlia' && vertices.size <= ROOMY_RING ? 'ring' : 'graph';
  }

  private readonly frame = (now: number): void => {
    requestAnimationFrame(this.frame);
    const { graph, camera, view, hovered } = this;
    const elapsed = now - this.lastFrame;
    this.lastFrame = now;
    if (!graph.status?.clock?.paused) graph.time += elapsed;
    if (camera.width === 0 || camera.height === 0) return;

    const vertices = [...graph.vertices.values()];
    if (view === 'tree' && graph.latest) layOutTree(vertices, graph.latest);
    else if (view === 'ring') layOutRing(vertices);
    else this.forces.step(graph);
    const hasMoved = camera.glide(vertices, elapsed);

    const bend = view === 'ring' ? { centre: camera.centre, radius: camera.scale } : undefined;
    // A broadcast stands out against fainter links, and its tree needs none.
    this.backdrop.style.opacity = view === 'tree' ? '0' : graph.latest ? '0.6' : '1';
    if (view !== 'tree') this.links.paint(graph, camera, bend, hasMoved, now);

    const isSpreading = [...graph.spreads.values()].some((spread) => !spread.isOver(graph.time));
    const isRippling = vertices.some(({ changedAt }) => now < changedAt + AFTERGLOW);
    const { selected, revisions, latest, time } = graph;
    const links = (selected ?? hovered) && revisions.links;
    const inputs = [
      view,
      selected,
      hovered,
      links,
      revisions.nodes,
      latest?.arrivals.size,
      camera.width,
      camera.height,
    ];
    const all = [...inputs, isSpreading && time, isRippling && now];
    if (hasMoved || all.some((input, index) => input !== this.painted[index])) {
      this.nodes.paint({ view, hovered }, bend, now);
    }
    this.painted = all;
  };

  private followPointer(select: (vertex: Vertex | undefined) => void): void {
    const { canvas, camera } = this;
    const pointOf = ({ offsetX, offsetY }: MouseEvent): Point => ({ x: offsetX, y: offsetY });
    let press: { at: Point; travel: number } | undefined;
    canvas.addEventListener('pointerdown', (event) => {
      press = { at: pointOf(event), travel: 0 };
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener('pointermove', (event) => {
      const at = pointOf(event);
      if (press) {
        const [dx, dy] = [at.x - press.at.x, at.y - press.at.y];
        camera.pan(dx, dy);
        press = { at, travel: press.travel + Math.hypot(dx, dy) };
      }
      this.hovered = press ? undefined : this.vertexAt(at);
      canvas.style.cursor = press ? 'grabbing' : this.hovered ? 'pointer' : '';
    });
    canvas.addEventListener('pointerup', (event) => {
      if (press && press.travel < CLICK_SLACK) select(this.vertexAt(pointOf(event)));
      press = undefined;
    });
    canvas.addEventListener('pointerleave', () => {
      press = undefined;
      this.hovered = undefined;
    });
    canvas.addEventListener('dblclick', () => camera.reset());
    const zoom = (event: WheelEvent): void => {
      event.preventDefault();
      camera.zoomAt(pointOf(event), Math.exp(-event.deltaY / 400));
    };
    canvas.addEventListener('wheel', zoom, { passive: false });
  }

  private vertexAt({ x, y }: Point): Vertex | undefined {
    let nearest: Vertex | undefined;
    let least = this.nodes.radius + 8;
    for (const vertex of this.graph.vertices.values()) {
      const distance = Math.hypot(vertex.x - x, vertex.y - y);
      if (distance < least) [nearest, least] = [vertex, distance];
    }
    return nearest;
  }
}
