import { mkdir, readdir, rm, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { coded } from '../../node/errors.js';
import { printable } from '../../node/wording.js';
import { absolutePath, codeOf } from '../../platform/small-files.js';
import { usageError } from '../failure.js';
import { bundledPlugins } from '../loader/import-module.js';
import { ownManifest, packThisPackage } from './tarball.js';
import { projectFiles } from './templates.js';

/** It names an npm package, a plugin and, in camel case, a class. */
const NAME = /^[a-z][a-z0-9]*([._-][a-z0-9]+)*$/;
const MAX_NAME_LENGTH = 48;

/** What `writeProject` wrote. */
export interface Project {
  readonly folder: string;
  readonly files: readonly string[];
}

/** Writes a plugin project into a folder that is new or empty. A failure takes back what it wrote. */
export async function writeProject(path: string, signal: AbortSignal): Promise<Project> {
  const folder = absolutePath(path);
  const name = basename(folder)
    .replace(/(?<=[a-z0-9])(?=[A-Z])/g, '-')
    .toLowerCase();
  if (!NAME.test(name) || name.length > MAX_NAME_LENGTH) {
    const rule = `up to ${MAX_NAME_LENGTH} letters, digits and dashes, beginning with a letter`;
    throw usageError(`'${printable(basename(folder))}' cannot name a project. Use ${rule}, as in high-scores.`);
  }
  if (name === 'peerbus' || bundledPlugins().includes(name)) {
    throw usageError(`'${name}' is the name of peerbus or of one of its plugins. Choose another, such as my-${name}.`);
  }
  if (!(await isVacant(folder))) throw usageError(`${folder} exists, and is no empty folder. Choose another name.`);

  const manifest = await ownManifest();
  const tarball = `vendor/peerbus-${manifest.version}.tgz`;
  const files = { ...projectFiles(name, tarball, manifest.devDependencies), [tarball]: await packThisPackage() };
  signal.throwIfAborted();
  const made: string[] = [];
  try {
    for (const [file, content] of Object.entries(files)) {
      const target = join(folder, file);
      made.push((await mkdir(dirname(target), { recursive: true })) ?? target);
      await writeFile(target, content);
    }
  } catch (thrown) {
    await Promise.allSettled(made.map((each) => rm(each, { recursive: true, force: true })));
    throw coded(thrown, 'FAILED', `Cannot write the project ${folder}`);
  }
  return { folder, files: Object.keys(files) };
}

async function isVacant(folder: string): Promise<boolean> {
  try {
    return (await readdir(folder)).every((entry) => entry === '.git');
  } catch (thrown) {
    return codeOf(thrown) === 'ENOENT';
  }
}
