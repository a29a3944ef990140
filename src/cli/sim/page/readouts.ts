import type { Status } from '../api.js';
import { byId, setText } from './dom.js';
import type { Graph } from './graph.js';
import { hopColour } from './palette.js';
import { count, duration, stopwatch } from './units.js';
import { showBars, showFigures, showRows } from './widgets.js';

/** More hops than this share bars. */
const MAX_BARS = 12;

/** The figures in the header. */
export function showStatus({ adapter, topology, seed, running, nodes, links, messages, at, clock }: Status): void {
  setText(byId('setup'), `${topology} · ${adapter === 'memory' ? 'in memory' : 'processes over TCP'} · seed ${seed}`);
  showFigures(byId('figures'), {
    nodes: running === nodes ? count(nodes) : `${count(running)} / ${count(nodes)}`,
    links: count(links),
    messages: count(messages),
    [clock ? 'virtual time' : 'time']: stopwatch(at),
  });
}

/** How far the latest broadcast has come on the screen. Its times are the network's own. */
export function showSpread({ latest, time, running }: Graph): void {
  byId('spread-empty').hidden = latest !== undefined;
  setText(byId('spread-origin'), latest ? `from ${latest.origin.node.name}` : '');
  if (!latest) {
    for (const id of ['spread-figures', 'hops']) byId(id).replaceChildren();
    return;
  }
  const { arrivals, depth, duplicates } = latest;
  const landed = [...arrivals.values()].filter(({ hops, lands }) => hops > 0 && lands <= time);
  const audience = new Set([...running, ...arrivals.keys()]).size - 1;
  showFigures(byId('spread-figures'), {
    reached: `${count(landed.length)} / ${count(audience)}`,
    'last arrival': duration(Math.max(0, ...landed.map(({ delay }) => delay))),
    duplicates: count(duplicates),
  });

  const stride = Math.ceil(depth / MAX_BARS);
  const bars = Array.from({ length: Math.ceil(depth / stride) || 0 }, (_, index) => {
    const last = (index + 1) * stride;
    const value = landed.filter(({ hops }) => hops <= last && hops > last - stride).length;
    return { label: depth > 8 && index > 0 ? String(last) : `hop ${last}`, value, colour: hopColour(last, depth) };
  });
  showBars(byId('hops'), bars);
}

/** The nodes that match the search, unless the inspector has their place. */
export function showDirectory({ vertices, selected }: Graph): void {
  byId('directory').hidden = selected !== undefined;
  if (selected) return;
  const wanted = byId('search', HTMLInputElement).value.trim().toLowerCase();
  const rows = [...vertices.values()]
    .filter(({ node }) => node.name.toLowerCase().includes(wanted) || node.id.startsWith(wanted))
    .map(({ node, degree }) => {
      const note = node.state === 'running' ? `${degree} ${degree === 1 ? 'link' : 'links'}` : node.state;
      return { ...node, note };
    });
  showRows(byId('nodes'), rows);
}
