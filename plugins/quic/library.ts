// Of @matrixai/quic only the binding to quiche is used. Its classes own their sockets and timers, and start a handshake
// before the core could refuse it.
import type { Quiche } from '@matrixai/quic/native/quiche.js';
import type { Config } from '@matrixai/quic/native/types.js';
import { type Cryptography, PeerbusError, type Random } from '../../src/core.js';
import { selfSigned } from '../tls/index.js';

/** What fits IPv6's least MTU, since this quiche does not discover a path's. */
export const PACKET_SIZE = 1232;
/** The length of every connection id that this end picks. */
export const ID_SIZE = 20;

const ALPN = 'peerbus/1';
const IDLE_TIMEOUT = 60_000;
/** The most that a peer can make quiche hold unread. */
const WINDOW = 4 * 2 ** 20;
/** What a peer may send before it has been read from. The window grows from here. */
const FIRST_WINDOW = 256 * 1024;
/** A link can stall for good when the connection's own credit is lost on the way, so only the stream's is a limit. */
const UNLIMITED = Number.MAX_SAFE_INTEGER;
/** quiche acknowledges at once. The default of 25 ms would only delay each of the peer's probes after a loss. */
const ACK_DELAY = 1;
const KEY_SIZE = 32;

/** quiche, set up for one node. */
export interface Library {
  readonly quiche: Quiche;
  readonly config: Config;
  /** In DER. Its key lasts as long as the node runs, and says nothing about the node's own. */
  readonly certificate: Uint8Array;
}

export async function loadLibrary(cryptography: Cryptography, random: Random): Promise<Library> {
  const { default: quiche } = await import('@matrixai/quic/native/quiche.js').catch((cause) => {
    const advice = "Install it with 'npm install @matrixai/quic'. It is built for macOS, and for x64 Linux and Windows";
    throw new PeerbusError('UNSUPPORTED', `peerbus/quic cannot load its library. ${advice}.`, { cause });
  });
  const secret = random.bytes(KEY_SIZE);
  const { key, cert } = selfSigned(secret, cryptography.signingKey(secret));
  // Each end must show a certificate and hold its key. No authority vouches for it: the node's proof does.
  const config = quiche.Config.withBoringSslCtx(true, true, null, [Buffer.from(key)], [Buffer.from(cert)], 'ed25519');
  config.setApplicationProtos([ALPN]);
  config.setMaxIdleTimeout(IDLE_TIMEOUT);
  // CUBIC takes every loss for congestion, and crawls on a lossy line.
  config.setCcAlgorithmName('bbr');
  config.setMaxAckDelay(ACK_DELAY);
  config.setMaxSendUdpPayloadSize(PACKET_SIZE);
  config.setInitialMaxStreamsBidi(1);
  config.setInitialMaxData(UNLIMITED);
  config.setInitialMaxStreamDataBidiLocal(FIRST_WINDOW);
  config.setInitialMaxStreamDataBidiRemote(FIRST_WINDOW);
  config.setMaxStreamWindow(WINDOW);
  config.setDisableActiveMigration(true);
  return { quiche, config, certificate: Buffer.from(cert.replace(/-----[A-Z ]+-----/g, ''), 'base64') };
}
