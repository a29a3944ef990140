// Lists the codes of errors and disconnect reasons. Plugins bring their own, so no type has them all.
import { matchesIn } from './matches.mjs';
import { page } from './page.mjs';

const SOURCES = ['src', 'plugins'];
const CONSTANT = /(?<=')[A-Z][A-Z_]+(?=')/g;
const RAISED = /(?<=(?:new \w*Error\(\s*|\bcode: )')[A-Z][A-Z_]+(?=')/g;
/** What only looks like one of ours: a socket error that the simulator imitates. */
const FOREIGN = ['ECONNRESET'];
const FIRST_CELL = /^\| `[^|]*/gm;

export function describeCodes() {
  // A code that reaches its error through a variable is told from other constants by its row in the manual.
  const documented = new Set(matchesIn(['docs'], '.md', FIRST_CELL).flatMap((cell) => cell.split('`')));
  const constants = matchesIn(SOURCES, '.ts', CONSTANT).filter((name) => !name.startsWith('PEERBUS_'));
  return page('Codes', {
    'Errors and disconnect reasons': [
      ...matchesIn(SOURCES, '.ts', RAISED).filter((name) => !FOREIGN.includes(name)),
      ...constants.filter((name) => documented.has(name)),
    ],
  });
}
