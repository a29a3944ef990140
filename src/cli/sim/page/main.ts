/** The page at /ui. Events change the graph; the scene draws it each frame, and the panels a few times a second. */

import { Connection } from './connection.js';
import { Controls } from './controls.js';
import { byId } from './dom.js';
import { Graph } from './graph.js';
import { Inspector } from './inspector.js';
import { showDirectory, showSpread, showStatus } from './readouts.js';
import { Scene } from './scene.js';
import type { Vertex } from './vertex.js';
import { onRowClick } from './widgets.js';

const PANEL_INTERVAL = 125;

const graph = new Graph();
const connection = new Connection();
const scene = new Scene(graph, select);
const inspector = new Inspector(graph, connection);
const controls = new Controls(graph, connection);
const views = [...byId('views').querySelectorAll('button')];

function select(vertex: Vertex | undefined): void {
  graph.selected = vertex;
  showPanels();
}

function showPanels(): void {
  if (!graph.status) return;
  showStatus(graph.status);
  controls.show(graph.status);
  showSpread(graph);
  showDirectory(graph);
  inspector.show();
  for (const button of views) {
    button.ariaPressed = String(button.value === scene.view);
    button.disabled = button.value === 'tree' && !graph.latest;
  }
}

for (const button of views) {
  button.addEventListener('click', () => {
    scene.chosen = button.value;
  });
}
for (const list of ['nodes', 'peers']) onRowClick(byId(list), (id) => select(graph.vertices.get(id)));
byId('deselect').addEventListener('click', () => select(undefined));
addEventListener('keydown', ({ key }) => key === 'Escape' && select(undefined));
setInterval(showPanels, PANEL_INTERVAL);

connection.follow(
  () => graph.clear(),
  (event) => graph.apply(event),
);
