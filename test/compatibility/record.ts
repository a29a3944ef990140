/** Records a new set from the built package: `npx tsx test/compatibility/record.ts v2`. No test runs this. */

import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { recordData } from './data/record.js';
import { recordLink } from './link/record.js';
import { recordPlugins } from './plugins/record.js';
import { describeSchema } from './schema.js';
import { HOME, SETS } from './sets.js';
import { recordSnapshot } from './snapshot.js';

const [set = ''] = process.argv.slice(2);
if (!/^v\d+$/.test(set) || SETS.includes(set)) {
  throw new Error(`Name a new set, such as v${SETS.length + 1}. One that exists is never recorded again.`);
}

const folder = join(HOME, set);
const save = (file, value) => writeFileSync(join(folder, file), `${JSON.stringify(value, undefined, 1)}\n`);
mkdirSync(folder);
save('link.json', await recordLink());
save('plugins.json', await recordPlugins());
save('schema.json', await describeSchema());
save('snapshot.json', await recordSnapshot());
save('data.json', await recordData(folder));
