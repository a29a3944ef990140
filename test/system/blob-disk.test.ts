import { execFile, spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { Folder, noise } from '../blobs/files.js';

const PROGRAM = fileURLToPath(new URL('programs/small-disk.mjs', import.meta.url));

test('a disk that is too small, or fills up midway, costs no file, and the fetch resumes', async ({ skip }) => {
  skip(spawnSync('unshare', ['--mount', 'true']).status !== 0, 'A mount namespace needs Linux, root and util-linux.');
  const folder = new Folder();
  mkdirSync(folder.path('disk'));
  const paths = [folder.path('disk'), folder.write('fits', noise(3e6)), folder.write('large', noise(5e6))];
  const { stdout } = await promisify(execFile)('unshare', ['--mount', process.execPath, PROGRAM, ...paths]);
  const [tooSmall, filled, resumed] = stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

  expect(tooSmall).toMatchObject({ code: 'DISK_FULL', content: 'precious', files: ['copy'] });
  expect(tooSmall.message).toMatch(/needs 5000000 B more/);
  expect(filled).toMatchObject({
    code: 'DISK_FULL',
    content: 'precious',
    files: ['copy', 'copy.peerbus-part', 'filler'],
  });
  expect(resumed).toMatchObject({ size: 3e6, content: 'the blob', files: ['copy'] });
  expect(resumed.fetched).toBeLessThan(3e6);
});
