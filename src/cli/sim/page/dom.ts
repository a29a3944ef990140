/** Text reaches the document only through here, and only as text: names are whatever their authors chose. */

/** The element of index.html with this id. */
export function byId<T extends HTMLElement>(id: string, Kind: new () => T): T;
export function byId(id: string): HTMLElement;
export function byId(id: string, Kind: new () => HTMLElement = HTMLElement): HTMLElement {
  const found = document.getElementById(id);
  if (found instanceof Kind) return found;
  throw new Error(`The page has no ${Kind.name} with the id '${id}'.`);
}

export function element(tag: string, ...children: (Node | string)[]): HTMLElement {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/** Leaves the same text alone, so that a selection in it lasts. */
export function setText(target: Element | null | undefined, text: string): void {
  if (target && target.textContent !== text) target.textContent = text;
}

/**
 * Gives `parent` one child for each item. Children are kept between calls, and so are focus and a click in progress.
 */
export function showEach<T>(
  parent: HTMLElement,
  items: readonly T[],
  make: () => HTMLElement,
  fill: (child: HTMLElement, item: T) => void,
): void {
  while (parent.childElementCount > items.length) parent.lastElementChild?.remove();
  for (const [index, item] of items.entries()) {
    const child = parent.children[index];
    fill(child instanceof HTMLElement ? child : parent.appendChild(make()), item);
  }
}
