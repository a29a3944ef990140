import { concat, type HandshakeContext, PeerbusError, type SecureChannel } from '../../src/core.js';
import type { QuicContext } from './context.js';
import type { QuicPipe } from './quic-pipe.js';

const SHARE_SIZE = 32;

/**
 * Binds a QUIC connection to both nodes' keys: each signs the certificate whose key TLS has shown it to hold. Someone
 * in the middle must show another certificate, for which it has no proof. The library exports no keying material, so
 * each end sends a random share of it inside the channel.
 */
export async function bindToKeys(
  { cryptography, random, certificate }: QuicContext,
  pipe: QuicPipe,
  { role, prologue, prove, check }: HandshakeContext,
): Promise<SecureChannel> {
  const isDialer = role === 'dialer';
  const sendProof = (): void => {
    const proof = prove(cryptography.sha256(prologue, certificate));
    pipe.write([concat([Uint8Array.of(proof.length), proof])]);
  };
  const ours = random.bytes(SHARE_SIZE);
  pipe.write([ours]);
  if (!isDialer) sendProof();
  const theirs = await pipe.read(SHARE_SIZE);
  const [length = 0] = await pipe.read(1);
  const proof = await pipe.read(length);
  const shown = pipe.certificate;
  if (!shown) throw new PeerbusError('HANDSHAKE_FAILED', `${pipe.remote} showed no certificate.`);
  check(cryptography.sha256(prologue, shown), proof);
  if (isDialer) sendProof();

  const secret = isDialer ? cryptography.hmac(ours, theirs) : cryptography.hmac(theirs, ours);
  return { pipe, exportKey: (label, size) => cryptography.expand(secret, label, size) };
}
