import type { Insides, NodeDetail, PeerSummary } from '../api.js';
import type { Connection } from './connection.js';
import { byId, setText } from './dom.js';
import type { Graph } from './graph.js';
import { count, duration, size } from './units.js';
import type { Vertex } from './vertex.js';
import { type Row, showBars, showFigures, showRows } from './widgets.js';

const POLL_INTERVAL = 500;

/** The panel of the selected node. */
export class Inspector {
  private asked: { readonly vertex: Vertex; at: number } | undefined;

  constructor(
    private readonly graph: Graph,
    private readonly connection: Connection,
  ) {
    for (const action of ['start', 'stop', 'crash']) {
      byId(`node-${action}`).addEventListener('click', () => {
        connection.call('POST', `/nodes/${graph.selected?.node.id}/${action}`);
      });
    }
  }

  show(): void {
    const vertex = this.graph.selected;
    byId('inspector').hidden = !vertex;
    if (!vertex) return;
    const { name, state, id, addresses } = vertex.node;
    const isRunning = state === 'running';
    setText(byId('node-name'), name);
    setText(byId('node-state'), state);
    setText(byId('node-address'), `${id.slice(0, 16)}… ${addresses[0]?.replace(`${id}@`, '') ?? ''}`);
    byId('node-address').title = addresses[0] ?? id;
    byId('node-state').dataset.state = state;
    byId('node-start', HTMLButtonElement).disabled = isRunning;
    byId('node-stop', HTMLButtonElement).disabled = !isRunning;
    byId('node-crash', HTMLButtonElement).disabled = !isRunning;

    const { asked } = this;
    if (asked?.vertex !== vertex || !isRunning) byId('insides').hidden = true;
    if (isRunning && (asked?.vertex !== vertex || performance.now() > asked.at + POLL_INTERVAL)) this.ask(vertex);
  }

  private async ask(vertex: Vertex): Promise<void> {
    // No second request is made while this one is out.
    const asked = { vertex, at: Number.POSITIVE_INFINITY };
    this.asked = asked;
    const detail = await this.connection.call<NodeDetail>('GET', `/nodes/${vertex.node.id}`);
    asked.at = performance.now();
    const { peers, buckets, counters } = detail ?? {};
    if (this.asked === asked && peers && buckets && counters) this.showInsides({ peers, buckets, counters });
  }

  private showInsides({ peers, buckets, counters }: Insides): void {
    byId('insides').hidden = false;
    showFigures(byId('counters'), {
      'messages out': count(counters.messagesSent),
      'bytes out': size(counters.bytesSent),
      delivered: count(counters.delivered),
      'messages in': count(counters.messagesReceived),
      'bytes in': size(counters.bytesReceived),
      duplicates: count(counters.duplicates),
    });

    const bars = buckets.map(({ height, ids }) => ({ label: String(height), value: ids.length }));
    byId('table').hidden = bars.length === 0;
    setText(byId('table-size'), `${bars.reduce((sum, { value }) => sum + value, 0)} entries, by height`);
    showBars(byId('buckets'), bars);

    const held = peers.filter((peer) => peer.held);
    const passing = peers.filter((peer) => !peer.held);
    setText(byId('peer-count'), `${held.length} held${passing.length > 0 ? `, ${passing.length} transient` : ''}`);
    showRows(
      byId('peers'),
      [...held, ...passing].map((peer) => this.rowOf(peer)),
    );
  }

  private rowOf({ id, name = id, direction, held, rtt }: PeerSummary): Row {
    const notes = [held ? '' : 'transient', rtt === undefined ? '' : duration(rtt), direction.replace('bound', '')];
    const state = this.graph.vertices.get(id)?.node.state ?? 'running';
    return { id, name, state, note: notes.filter(Boolean).join(' · ') };
  }
}
