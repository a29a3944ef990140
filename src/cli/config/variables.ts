import { resolveLimits } from '../../node/limits.js';
import { nearestName, printable } from '../../node/wording.js';
import type { Output } from '../output.js';
import { FIELD_NAMES } from './fields.js';
import { Given, type Path } from './given.js';

const PREFIX = 'PEERBUS_';
/** Those that are no setting, and are read where they are used. */
const OTHERS = ['CONFIG', 'DEBUG', 'TOKEN', 'URL'];
/** The spelling of the flag, which is in the singular. `SEED` is not one, since that replays a simulation. */
const ALIASES: Readonly<Record<string, string>> = { PLUGIN: 'PLUGINS' };

/** The settings in `PEERBUS_*` variables. An empty one counts as not set. */
export function readVariables(variables: NodeJS.ProcessEnv, output: Pick<Output, 'warn'>): Given {
  const paths: Path[] = [
    ...FIELD_NAMES.filter((name) => name !== 'limits').map((name) => [name]),
    ...Object.keys(resolveLimits()).map((name) => ['limits', name]),
  ];
  const known = new Map(paths.map((path) => [suffixOf(path), path]));
  const limits: Record<string, string> = {};
  const table: Record<string, unknown> = { limits };

  for (const [variable, value] of Object.entries(variables)) {
    const suffix = variable.slice(PREFIX.length);
    if (!variable.startsWith(PREFIX) || !value?.trim() || OTHERS.includes(suffix)) continue;
    const [name, limit] = known.get(ALIASES[suffix] ?? suffix) ?? [];
    if (limit !== undefined) limits[limit] = value;
    else if (name !== undefined) table[name] = value;
    else {
      // No error, and no word unless it is near a name: a container platform makes up variables such as PEERBUS_PORT.
      const nearest = known.has(`LIMITS_${suffix}`) ? `LIMITS_${suffix}` : nearestName(suffix, [...known.keys()]);
      if (nearest)
        output.warn(`${printable(variable)} is no setting, and is ignored. Did you mean ${PREFIX}${nearest}?`);
    }
  }
  return new Given(table, { folder: process.cwd(), place: (path) => PREFIX + suffixOf(path) });
}

function suffixOf(path: Path): string {
  return path[0] === 'logger' ? 'LOG' : path.join('_').replace(/[A-Z]/g, '_$&').toUpperCase();
}
