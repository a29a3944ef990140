/** The canvas's colours. style.css has those of the rest of the page. */
export const COLOURS = {
  ground: '#0a0e17',
  link: '#5d7fc4',
  node: '#9db4e0',
  unreached: '#46557a',
  stopped: '#66738f',
  crashed: '#ff5d6c',
  focus: '#ffffff',
  label: '#b4c0d8',
  guide: '#222d45',
} as const;

/** From warm at the author to cool at the last hop. */
const RAMP = ['#ffe9a8', '#ffd166', '#ffa45c', '#ff7a8a', '#e879d6', '#a98bff', '#62b6ff', '#4fdbe0', '#5fdcae'];

/** @param depth The most hops that the broadcast has made. A long one is stretched over the ramp. */
export function hopColour(hops: number, depth: number): string {
  const last = RAMP.length - 1;
  return RAMP[Math.min(last, Math.ceil((hops * last) / Math.max(last, depth)))] ?? COLOURS.node;
}
