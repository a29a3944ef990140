import { chmod, mkdir, open, readFile, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { decodeTextFile, PeerbusError } from '../../src/core.js';
import { errnoOf } from '../primitives/index.js';
import { reasonOf } from './failures.js';
import { newSecret, SECRET, secretBytes } from './tokens.js';

const VERSION = 1;

/** Where a node serves its admin API. */
export interface AdminEndpoints {
  /** The path of the Unix socket, or on Windows of the named pipe. */
  readonly socket: string | undefined;
  /** Where HTTP and WebSocket are bound, as `http://host:port`. */
  readonly url: string | undefined;
}

/** The folder `admin` of a data directory, which only its owner can enter. The directory's lock covers it. */
export class AdminFolder {
  readonly socket: string;
  private readonly path: string;
  private readonly secretFile: string;
  private readonly endpointsFile: string;

  constructor(dataDir: string) {
    this.path = resolve(dataDir.replace(/^~(?=$|[/\\])/, homedir), 'admin');
    this.socket = join(this.path, 'socket');
    this.secretFile = join(this.path, 'secret');
    this.endpointsFile = join(this.path, 'endpoints.json');
  }

  async make(): Promise<void> {
    await mkdir(this.path, { recursive: true, mode: 0o700 });
    await chmod(this.path, 0o700);
  }

  /** A damaged secret is an error and is never replaced, since that would end every token in silence. */
  async readSecret(): Promise<Uint8Array | undefined> {
    const text = await read(this.secretFile);
    if (text === undefined) return undefined;
    if (SECRET.test(text)) return secretBytes(text);
    const advice = 'Restore it, or delete it to get a new secret, which ends every token';
    throw new PeerbusError('DATA_DIR_DAMAGED', `${this.secretFile} should hold 64 hex digits. ${advice}.`);
  }

  async createSecret(): Promise<Uint8Array> {
    const secret = newSecret();
    await write(this.secretFile, `${Buffer.from(secret).toString('hex')}\n`);
    return secret;
  }

  /** What the node that last ran here recorded, unless it closed in order. */
  async readEndpoints(): Promise<AdminEndpoints | undefined> {
    const { version, socket, url } = parsed(await read(this.endpointsFile));
    if (typeof version !== 'number') return undefined;
    if (version > VERSION) {
      const problem = `${this.endpointsFile} has version ${version}, and this release reads version ${VERSION}`;
      throw new PeerbusError('FORMAT_TOO_NEW', `${problem}. Upgrade peerbus.`);
    }
    return { socket: typeof socket === 'string' ? socket : undefined, url: typeof url === 'string' ? url : undefined };
  }

  writeEndpoints(endpoints: AdminEndpoints): Promise<void> {
    return write(this.endpointsFile, `${JSON.stringify({ version: VERSION, ...endpoints })}\n`);
  }

  removeEndpoints(): Promise<void> {
    return rm(this.endpointsFile, { force: true });
  }
}

function parsed(text = ''): Record<string, unknown> {
  try {
    return Object(JSON.parse(text));
  } catch {
    return {};
  }
}

async function read(file: string): Promise<string | undefined> {
  try {
    return decodeTextFile(await readFile(file), file, { lossy: true });
  } catch (cause) {
    if (errnoOf(cause) === 'ENOENT') return undefined;
    const advice = "Run as the node's user, and check the path";
    throw new PeerbusError('DATA_DIR_UNUSABLE', `Cannot read ${file}: ${reasonOf(cause)}. ${advice}.`, { cause });
  }
}

/** A crash leaves the file whole, or as it was. */
async function write(file: string, text: string): Promise<void> {
  const draft = await open(`${file}.tmp`, 'w', 0o600);
  try {
    await draft.writeFile(text);
    await draft.sync();
  } finally {
    await draft.close();
  }
  await rename(`${file}.tmp`, file);
}
