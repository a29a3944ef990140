/** How a client finds the service: by a file in the data directory, or by the URL that the service printed. */

import { realpath, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { coded, PeerbusError } from '../../node/errors.js';
import { lockFolder } from '../../platform/folder-lock.js';
import { absolutePath, makeFolder, readSmallFile, replaceFile } from '../../platform/small-files.js';
import { usageError } from '../failure.js';

const VERSION = 1;

/** What it takes to call a service. */
export interface Access {
  readonly url: string;
  readonly token: string;
}

/** The token is in the fragment, which a browser sends to nobody. */
export function pageOf({ url, token }: Access): string {
  return `${url}/ui#token=${token}`;
}

/** Undoes `pageOf`. */
export function accessIn(page: string): Access {
  const url = URL.canParse(page) ? new URL(page) : undefined;
  const token = new URLSearchParams(url?.hash.slice(1)).get('token');
  if (url && /^https?:$/.test(url.protocol) && token && /^[\w.-]+$/.test(token)) return { url: url.origin, token };
  throw usageError("--url takes the whole URL that 'peerbus sim serve' printed, with its #token=… at the end.");
}

/** The file that says where the service of a data directory is. Only its owner can read it. */
export class Signpost {
  private readonly folder: string;
  private readonly file: string;

  constructor(private readonly dataDir: string) {
    this.folder = join(absolutePath(dataDir), 'simulator');
    this.file = join(this.folder, 'service.json');
  }

  /** Keeps other services away. Resolves to a function that removes the file, and lets them in again. */
  async claim(): Promise<() => Promise<void>> {
    const release = await makeFolder(this.folder)
      .then(async () => lockFolder(await realpath(this.folder)))
      .catch((error) => Promise.reject(coded(error, 'DATA_DIR_UNUSABLE', `Cannot use ${this.folder}`)));
    if (!release) {
      const problem = `A simulator is being served from ${this.dataDir} already`;
      throw new PeerbusError('DATA_DIR_LOCKED', `${problem}. Stop it, or give this one another --data-dir.`);
    }
    const remove = (): Promise<void> => rm(this.file, { force: true });
    await remove();
    return () => remove().finally(release);
  }

  write({ url, token }: Access): Promise<void> {
    return replaceFile(this.file, `${JSON.stringify({ version: VERSION, url, token })}\n`);
  }

  async read(): Promise<Access> {
    const { version, url, token } = parsed(await readSmallFile(this.file));
    if (Number(version) > VERSION) {
      throw new PeerbusError('FORMAT_TOO_NEW', `${this.file} has version ${Number(version)}. Upgrade peerbus.`);
    }
    if (typeof url === 'string' && typeof token === 'string') return { url, token };
    const problem = `No simulator is being served from ${this.dataDir}`;
    throw new PeerbusError(
      'ADMIN_UNREACHABLE',
      `${problem}. Start one with 'peerbus sim serve', or give --data-dir or --url.`,
    );
  }
}

function parsed(text = ''): Record<string, unknown> {
  try {
    return Object(JSON.parse(text));
  } catch {
    return {};
  }
}
