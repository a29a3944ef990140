// Makes a fresh clone ready to run: installs what is missing, and builds what is out of date.
import { fileURLToPath } from 'node:url';
import { install } from './install.mjs';

install(fileURLToPath(new URL('..', import.meta.url)));
await import('./build.mjs');
