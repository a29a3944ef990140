/**
 * Packs the copy of peerbus that is running, so that a new project installs on any machine with no registry entry.
 * `npm pack` would build it first, and an installed copy has neither the scripts nor the sources for that.
 */

import { existsSync } from 'node:fs';
import { readdir, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';

const ROOT = fileURLToPath(new URL('../../../../', import.meta.url));
const BLOCK = 512;

/** The parts of the package's own `package.json` that are used here. */
export interface Manifest {
  readonly version: string;
  readonly files: readonly string[];
  readonly devDependencies: Readonly<Record<string, string>>;
}

/** The package's own `package.json`. */
export async function ownManifest(): Promise<Manifest> {
  return JSON.parse(await readFile(join(ROOT, 'package.json'), 'utf8'));
}

/** A tarball of the files that the package publishes. */
export async function packThisPackage(): Promise<Uint8Array> {
  const manifest = await ownManifest();
  const withoutScripts = Buffer.from(JSON.stringify({ ...manifest, scripts: undefined }, undefined, 2));
  const tops = ['package.json', 'README.md', 'LICENSE', ...manifest.files].filter((top) => existsSync(join(ROOT, top)));
  const blocks: Uint8Array[] = [];
  for (const file of (await Promise.all(tops.map(filesUnder))).flat().sort()) {
    const content = file === 'package.json' ? withoutScripts : await readFile(join(ROOT, file));
    blocks.push(header(`package/${file}`, content.length), content, Buffer.alloc(-content.length & (BLOCK - 1)));
  }
  return gzipSync(Buffer.concat([...blocks, Buffer.alloc(2 * BLOCK)]));
}

async function filesUnder(path: string): Promise<string[]> {
  if (!(await stat(join(ROOT, path))).isDirectory()) return [path];
  const names = await readdir(join(ROOT, path));
  return (await Promise.all(names.map((name) => filesUnder(`${path}/${name}`)))).flat();
}

/** A POSIX ustar header for a regular file, with the folder in its prefix field. */
function header(path: string, size: number): Buffer {
  const block = Buffer.alloc(BLOCK);
  const octal = (value: number, offset: number, digits: number): number =>
    block.write(value.toString(8).padStart(digits, '0'), offset);
  const cut = path.lastIndexOf('/');
  block.write(path.slice(cut + 1), 0, 100);
  octal(0o644, 100, 7);
  octal(size, 124, 11);
  octal(0, 136, 11);
  // The checksum is taken with spaces in its own field. The 0 after them is the type.
  block.write('        0', 148);
  block.write('ustar\x0000', 257);
  block.write(path.slice(0, cut), 345, 155);
  const checksum = block.reduce((sum, byte) => sum + byte, 0);
  octal(checksum, 148, 7);
  return block;
}
