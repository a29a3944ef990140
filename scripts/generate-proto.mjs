import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { filesIn, NOTES, ROOT, unlessFresh } from './stamp.mjs';

const PBJS = join(ROOT, 'node_modules/protobufjs-cli/bin/pbjs');
const LEAN = ['verify', 'convert', 'delimited', 'typeurl', 'create', 'service'].map((part) => `--no-${part}`);

/** Generates `#proto/NAME` from each proto/NAME.proto. Vitest calls it too, as its global set-up. */
export default function generateProto() {
  // Each file takes seconds, so only those that have changed are generated again.
  const tool = ['node_modules/protobufjs-cli/package.json', 'scripts/generate-proto.mjs'];
  for (const source of filesIn('proto', '.proto')) {
    unlessFresh(basename(source), [source, ...tool], () => {
      const output = join(ROOT, 'dist/proto');
      mkdirSync(output, { recursive: true });
      // Files are moved into place whole, since a running test may be reading them.
      const staging = mkdtempSync(join(NOTES, 'proto-'));
      try {
        generate(source, staging);
        for (const name of readdirSync(staging)) renameSync(join(staging, name), join(output, name));
      } finally {
        rmSync(staging, { recursive: true });
      }
    });
  }
}

function generate(source, folder) {
  const name = basename(source, '.proto');
  // protobufjs keeps its roots in one table for the process, so each file has its own.
  const target = ['-t', 'static-module', '-w', 'esm', '--dts', '-r', `peerbus.${name}`];
  const args = [PBJS, ...target, ...LEAN, '-o', join(folder, `${name}.js`), source];
  execFileSync(process.execPath, args, { cwd: ROOT, stdio: 'inherit' });
}
