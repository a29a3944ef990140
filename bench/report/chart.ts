import type { Results, Row } from '../harness/results.js';
import { OURS } from '../harness/workload.js';
import { caveat, figure, medianOf } from './figures.js';

const MARGIN = 20;
const PANELS_ACROSS = 2;
const PANEL_WIDTH = 420;
const LABEL_WIDTH = 130;
const BAR_WIDTH = 215;
const LINE = 19;

// It paints its own background, so it stays readable on a page whose theme is not the system's.
const STYLE = `
  text { font: 12px system-ui, 'Segoe UI', Helvetica, Arial, sans-serif; fill: #1f2328 }
  .title, text.ours { font-weight: 600 }
  .note { fill: #59636e; font-weight: 400 }
  rect { fill: #8c959f }
  rect.ours { fill: #0969da }
  rect.page { fill: #ffffff }
  @media (prefers-color-scheme: dark) {
    text { fill: #f0f6fc }
    .note { fill: #9198a1 }
    rect { fill: #656c76 }
    rect.ours { fill: #4493f8 }
    rect.page { fill: #0d1117 }
  }`;

interface Panel {
  readonly row: Row;
  readonly bars: readonly { readonly entrant: string; readonly value: number }[];
}

/** An SVG with a panel of bars, each on its own linear scale, for every workload that compares stacks. */
export function chart(results: Results): string {
  const panels = results.suites
    .flatMap(({ rows, columns }) => rows.map((row) => panelOf(row, columns)))
    .filter(({ bars }) => bars.length > 1);
  const drawn: string[] = [];
  let y = MARGIN;
  for (let first = 0; first < panels.length; first += PANELS_ACROSS) {
    const across = panels.slice(first, first + PANELS_ACROSS);
    drawn.push(...across.map((panel, at) => draw(panel, MARGIN + at * PANEL_WIDTH, y)));
    y += (Math.max(...across.map(({ bars }) => bars.length)) + 2) * LINE;
  }
  const width = 2 * MARGIN + PANELS_ACROSS * PANEL_WIDTH;
  const height = y + LINE + MARGIN;
  const footer = `Medians. Node ${results.node} on ${results.machine}.${caveat(results)}`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img">`,
    '<title>peerbus beside other stacks, by workload</title>',
    `<style>${STYLE}\n</style>`,
    `<rect class="page" width="${width}" height="${height}" rx="8"/>`,
    ...drawn,
    `<text class="note" x="${MARGIN}" y="${y + 12}">${escaped(footer)}</text>`,
    '</svg>\n',
  ].join('\n');
}

function panelOf(row: Row, columns: readonly string[]): Panel {
  const bars = columns.flatMap((entrant) => {
    const value = medianOf(row, entrant);
    return value === undefined ? [] : [{ entrant, value }];
  });
  return { row, bars };
}

function draw({ row, bars }: Panel, x: number, y: number): string {
  const largest = Math.max(...bars.map(({ value }) => value));
  const unit = escaped(row.better === 'lower' ? `${row.unit}, lower is better` : row.unit);
  const lines = bars.flatMap(({ entrant, value }, at) => {
    const top = (at + 1) * LINE + 2;
    const length = Math.max(1, Math.round((BAR_WIDTH * value) / largest));
    const kind = entrant === OURS ? ' class="ours"' : '';
    return [
      `<text${kind} y="${top + 11}">${escaped(entrant)}</text>`,
      `<rect${kind} x="${LABEL_WIDTH}" y="${top}" width="${length}" height="14" rx="2"/>`,
      `<text${kind} x="${LABEL_WIDTH + length + 6}" y="${top + 11}">${figure(value)}</text>`,
    ];
  });
  const title = `<text class="title" y="12">${escaped(row.title)}<tspan class="note" dx="8">${unit}</tspan></text>`;
  return [`<g transform="translate(${x} ${y})">`, title, ...lines, '</g>'].join('\n');
}

function escaped(text: string): string {
  return text.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
}
