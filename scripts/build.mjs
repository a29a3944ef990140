// Generates code from proto/ and compiles src/ and plugins/, all into dist/. It does nothing if no input has changed.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const STAMP = 'node_modules/.peerbus-build';
const PBJS_FLAGS = ['verify', 'convert', 'delimited', 'typeurl', 'create', 'service'].map((part) => `--no-${part}`);

const filesIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => /\.(ts|proto)$/.test(name))
    .map((name) => `${folder}/${name}`)
    .sort();
const run = (script, ...args) =>
  execFileSync(process.execPath, [`node_modules/${script}`, ...args], { stdio: 'inherit' });

const hash = createHash('sha256');
const inputs = [...['src', 'plugins', 'proto'].flatMap(filesIn), 'tsconfig.json', 'package.json', 'scripts/build.mjs'];
for (const file of inputs) hash.update(file).update(readFileSync(file));
const digest = hash.digest('hex');

if (!existsSync('dist') || !existsSync(STAMP) || readFileSync(STAMP, 'utf8') !== digest) {
  for (const stale of [STAMP, 'dist']) rmSync(stale, { recursive: true, force: true });
  mkdirSync('dist/proto', { recursive: true });
  for (const file of filesIn('proto')) {
    const name = basename(file, '.proto');
    const target = [
      '-t',
      'static-module',
      '-w',
      'esm',
      '--dts',
      '-r',
      `peerbus.${name}`,
      '-o',
      `dist/proto/${name}.js`,
    ];
    run('protobufjs-cli/bin/pbjs', ...target, ...PBJS_FLAGS, file);
  }
  run('typescript/bin/tsc');
  writeFileSync(STAMP, digest);
}
