import { once } from 'node:events';
import { chmod, lstat, mkdtemp, rm, rmdir } from 'node:fs/promises';
import { connect, createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { PeerbusError, systemServices } from '../../src/core.js';
import { errnoOf } from '../primitives/index.js';
import { reasonOf } from './failures.js';
import { closeServer } from './server-closing.js';

const IS_WINDOWS = process.platform === 'win32';
/** Bytes in a socket's path. Node cuts a longer one short, and binds to whatever that leaves. */
const MAX_PATH = process.platform === 'linux' ? 107 : 103;
const REFUGE = 'peerbus-admin-';

/** A socket that is listening. */
export interface SocketServer {
  readonly path: string;
  close(): Promise<void>;
}

/** `wanted`, if a socket can be there; or else a place that is as private. */
export async function placeSocket(wanted: string): Promise<string> {
  if (IS_WINDOWS) return `\\\\.\\pipe\\${REFUGE}${Buffer.from(systemServices().random.bytes(16)).toString('hex')}`;
  if (fits(wanted)) return wanted;
  const parent = fits(join(tmpdir(), `${REFUGE}XXXXXX`, 'socket')) ? tmpdir() : '/tmp';
  return join(await mkdtemp(join(parent, REFUGE)), 'socket');
}

/** Removes a socket that `placeSocket` put outside the data directory, and its folder, once nobody listens there. */
export async function clearRefuge(path: string | undefined): Promise<void> {
  if (path === undefined || !basename(dirname(path)).startsWith(REFUGE)) return;
  try {
    await removeStale(path);
    await rmdir(dirname(path));
  } catch {
    // It is in use, or gone, or no longer ours. None of those keeps this node from serving.
  }
}

/** Listens on a Unix socket that only this user can open. Throws `LISTEN_FAILED`. */
export async function serveSocket(
  given: string,
  maxConnections: number,
  accept: (socket: Socket) => void,
): Promise<SocketServer> {
  const path = IS_WINDOWS ? given : resolve(given);
  // Half-open, so that `echo REQUEST | nc -U` gets its reply.
  const server = createServer({ allowHalfOpen: true });
  server.maxConnections = maxConnections;
  const close = closeServer(server);
  // Until its mode is set, the umask decides who can connect.
  const turnAway = (socket: Socket): void => void socket.destroy();
  server.on('connection', turnAway);
  try {
    if (!IS_WINDOWS && !fits(path)) throw new Error(`a socket's path has at most ${MAX_PATH} bytes`);
    if (!IS_WINDOWS) await removeStale(path);
    await once(server.listen({ path, exclusive: true }), 'listening');
    if (!IS_WINDOWS) await chmod(path, 0o600);
  } catch (cause) {
    await close();
    const problem = `Cannot serve the admin API on ${path}: ${reasonOf(cause)}`;
    throw new PeerbusError('LISTEN_FAILED', `${problem}. Give Admin's 'socket' another path, or false.`, { cause });
  }
  server.off('connection', turnAway).on('connection', accept);
  // A failure to accept costs that connection alone.
  server.on('error', () => {});
  return { path, close: () => close().then(() => clearRefuge(path)) };
}

function fits(path: string): boolean {
  return Buffer.byteLength(path) <= MAX_PATH;
}

/** A killed process leaves its socket behind. One that answers, and any other kind of file, is not ours to remove. */
async function removeStale(path: string): Promise<void> {
  const stats = await lstat(path).catch(() => undefined);
  if (!stats) return;
  if (!stats.isSocket()) throw new Error('a file that is no socket is there');
  const probe = connect(path);
  const failure = await once(probe, 'connect').catch(errnoOf);
  probe.destroy();
  if (failure !== 'ECONNREFUSED') throw new Error('another process has that socket');
  await rm(path, { force: true });
}
