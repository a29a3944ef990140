import type { NodeState } from '../api.js';
import { element, setText, showEach } from './dom.js';

/** Large values over small labels. */
export function showFigures(list: HTMLElement, figures: Readonly<Record<string, string>>): void {
  const make = (): HTMLElement => element('div', element('dt'), element('dd'));
  showEach(list, Object.entries(figures), make, ({ children }, [label, value]) => {
    setText(children[0], label);
    setText(children[1], value);
  });
}

export interface Bar {
  readonly label: string;
  readonly value: number;
  readonly colour?: string;
}

export function showBars(list: HTMLElement, bars: readonly Bar[]): void {
  const most = Math.max(1, ...bars.map(({ value }) => value));
  const make = (): HTMLElement => element('li', element('b'), element('i'), element('span'));
  showEach(list, bars, make, ({ children, style }, { label, value, colour }) => {
    setText(children[0], String(value));
    setText(children[2], label);
    style.setProperty('--share', String(value / most));
    style.setProperty('--tone', colour ?? null);
  });
}

export interface Row {
  readonly id: string;
  readonly name: string;
  readonly state: NodeState;
  readonly note: string;
}

/** A button for each node. `onRowClick` hears them. */
export function showRows(list: HTMLElement, rows: readonly Row[]): void {
  const make = (): HTMLElement => {
    const name = element('span');
    name.className = 'name';
    return element('li', element('button', name, element('small')));
  };
  showEach(list, rows, make, ({ dataset, firstElementChild: button }, { id, name, state, note }) => {
    if (dataset.id !== id || dataset.state !== state) Object.assign(dataset, { id, state });
    setText(button?.children[0], name);
    setText(button?.children[1], note);
  });
}

export function onRowClick(list: HTMLElement, listener: (id: string) => void): void {
  list.addEventListener('click', ({ target }) => {
    const id = target instanceof Element ? target.closest('li')?.dataset.id : undefined;
    if (id) listener(id);
  });
}
