import { constants } from 'node:crypto';
import { connect, createSecureContext, type SecureContext, TLSSocket } from 'node:tls';
import {
  Cryptography,
  concat,
  type HandshakeContext,
  inject,
  PeerbusError,
  type Pipe,
  plugin,
  Random,
  Seams,
  type SecureChannel,
} from '../../src/core.js';
import { StreamPipe } from '../tcp/index.js';
import { selfSigned } from './certificate.js';
import { streamOver } from './pipe-stream.js';

/** For Quic. @internal */
export { selfSigned };

const KEY_SIZE = 32;

/** TLS 1.3, bound to the node's key. A node that has it dials with it, and still accepts Noise. */
@plugin()
export class Tls {
  private readonly cryptography = inject(Cryptography);
  private readonly random = inject(Random);
  private context: SecureContext | undefined;

  constructor() {
    inject(Seams).addHandshake({ id: 'tls/1', secure: (pipe, context) => this.secure(pipe, context) });
  }

  private async secure(pipe: Pipe, { role, prologue, prove, check }: HandshakeContext): Promise<SecureChannel> {
    const dialer = role === 'dialer';
    const secureContext = this.secureContext();
    const socket = dialer
      ? connect({ socket: streamOver(pipe), secureContext, rejectUnauthorized: false })
      : new TLSSocket(streamOver(pipe), { isServer: true, secureContext });
    const secured = new TlsPipe(socket, pipe);
    await new Promise((resolve, reject) => {
      socket.once('secure', resolve).once('error', reject);
      socket.once('close', () => reject(new PeerbusError('PEER_CLOSED', `${pipe.remote} closed the connection.`)));
    });

    // Someone in the middle would hold two channels with different keying material, so no proof would carry over.
    const ours = exported(socket, role, prologue);
    const theirs = exported(socket, dialer ? 'listener' : 'dialer', prologue);
    const exporter = exported(socket, 'key', prologue);
    const sendProof = (): void => {
      const proof = prove(ours);
      secured.write([concat([Uint8Array.of(proof.length), proof])]);
    };
    if (!dialer) sendProof();
    const [length = 0] = await secured.read(1);
    check(theirs, await secured.read(length));
    if (dialer) sendProof();
    return { pipe: secured, exportKey: (label, size) => this.cryptography.expand(exporter, label, size) };
  }

  private secureContext(): SecureContext {
    if (!this.context) {
      const secret = this.random.bytes(KEY_SIZE);
      const credentials = selfSigned(secret, this.cryptography.signingKey(secret));
      this.context = createSecureContext({
        ...credentials,
        minVersion: 'TLSv1.3',
        maxVersion: 'TLSv1.3',
        ca: [],
        // A ticket then only names a session in the server's cache, and Node keeps none: nothing can be resumed.
        secureOptions: constants.SSL_OP_NO_TICKET,
      });
    }
    return this.context;
  }
}

/** Gives TLS's own complaints the code of a broken protocol, and takes the pipe beneath down with it. */
class TlsPipe extends StreamPipe {
  constructor(
    socket: TLSSocket,
    private readonly inner: Pipe,
  ) {
    super(socket, inner.remote, inner.relayed);
    socket.on('end', () => socket.end());
    // A server's socket that no `tls.Server` owns reports a bad record here alone.
    socket.on('_tlsError', (error) => this.destroy(error));
  }

  override destroy(error?: NodeJS.ErrnoException): void {
    const broken = error?.code?.startsWith('ERR_SSL');
    super.destroy(broken ? new PeerbusError('PROTOCOL_ERROR', `TLS failed with ${error?.code}.`) : error);
    this.inner.destroy();
  }
}

function exported(socket: TLSSocket, purpose: 'dialer' | 'listener' | 'key', prologue: Uint8Array): Uint8Array {
  return new Uint8Array(socket.exportKeyingMaterial(KEY_SIZE, `EXPORTER-peerbus-${purpose}`, Buffer.from(prologue)));
}
