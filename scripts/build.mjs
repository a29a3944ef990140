// Builds dist/. It rewrites only what has changed, so tests may run from dist/ meanwhile. --clean starts from nothing.
import { spawnSync } from 'node:child_process';
import { copyFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import generateProto from './generate-proto.mjs';
import { filesIn, NOTES, ROOT, unlessFresh } from './stamp.mjs';

if (process.argv.includes('--clean')) rmSync(join(ROOT, 'dist'), { recursive: true, force: true });

generateProto();

const sources = [...filesIn('src', '.ts'), ...filesIn('plugins', '.ts'), ...filesIn('dist/proto', '.d.ts')];
unlessFresh('typescript', [...sources, 'tsconfig.json', 'package.json', 'package-lock.json'], () => {
  const args = ['node_modules/typescript/bin/tsc', '--incremental', '--tsBuildInfoFile', join(NOTES, 'tsbuildinfo')];
  const { status } = spawnSync(process.execPath, args, { cwd: ROOT, stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
});

const assets = ['.html', '.css', '.svg'].flatMap((ending) => filesIn('src', ending));
unlessFresh('assets', assets, () => {
  for (const file of assets) copyFileSync(join(ROOT, file), join(ROOT, 'dist', file));
});
