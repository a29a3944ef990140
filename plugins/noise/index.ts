import {
  type AgreementKey,
  Clock,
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
import { lengthPrefix, RecordPipe } from './record-pipe.js';
import { type Split, XxHandshake } from './xx-handshake.js';

const KEY_SIZE = 32;
/** Two keys, two tags and a proof take about 240 bytes. */
const MAX_HANDSHAKE_MESSAGE = 1024;

/** The default handshake: `Noise_XX_25519_AESGCM_SHA256`, with each static key signed by its node's key. */
@plugin()
export class Noise {
  private readonly cryptography = inject(Cryptography);
  private readonly random = inject(Random);
  private readonly clock = inject(Clock);
  /** One static key and one proof serve every connection, which saves a signature on each. */
  private own: { key: AgreementKey; proof: Uint8Array } | undefined;
  /** The next connection's ephemeral key. */
  private spare: AgreementKey | undefined;

  constructor() {
    inject(Seams).addHandshake({ id: 'noise/1', secure: (pipe, context) => this.secure(pipe, context) });
  }

  private async secure(pipe: Pipe, context: HandshakeContext): Promise<SecureChannel> {
    const dialer = context.role === 'dialer';
    // A listener spends no key on a connection that has sent nothing.
    const first = dialer ? undefined : await readMessage(pipe);
    const { key, proof } = this.ownKey(context);
    const ephemeral = this.takeEphemeral();
    const handshake = new XxHandshake(this.cryptography, dialer, { e: ephemeral, s: key }, context.prologue);

    if (first) {
      handshake.read(first);
      writeMessage(pipe, handshake.write(proof));
    } else {
      writeMessage(pipe, handshake.write(new Uint8Array(0)));
    }
    const theirProof = handshake.read(await readMessage(pipe));
    context.check(handshake.remoteStatic, theirProof);
    if (dialer) writeMessage(pipe, handshake.write(proof));
    return channelOf(pipe, handshake.split(), this.cryptography);
  }

  /** Each key serves once. Its successor is made in the next turn, while the far end works on this end's message. */
  private takeEphemeral(): AgreementKey {
    const key = this.spare ?? this.newEphemeral();
    this.spare = undefined;
    this.clock.nextTurn(() => {
      this.spare ??= this.newEphemeral();
    });
    return key;
  }

  private newEphemeral(): AgreementKey {
    return this.cryptography.agreementKey(this.random.bytes(KEY_SIZE), true);
  }

  private ownKey(context: HandshakeContext): { key: AgreementKey; proof: Uint8Array } {
    if (!this.own) {
      const key = this.cryptography.agreementKey(this.random.bytes(KEY_SIZE));
      this.own = { key, proof: context.prove(key.publicKey) };
    }
    return this.own;
  }
}

function writeMessage(pipe: Pipe, message: Uint8Array): void {
  pipe.write([concat([lengthPrefix(message.length), message])]);
}

async function readMessage(pipe: Pipe): Promise<Uint8Array> {
  const [high = 0, low = 0] = await pipe.read(2);
  const length = high * 256 + low;
  if (length > MAX_HANDSHAKE_MESSAGE) {
    const limit = `over the limit of ${MAX_HANDSHAKE_MESSAGE} B`;
    throw new PeerbusError('HANDSHAKE_FAILED', `A Noise handshake message announces ${length} B, ${limit}.`);
  }
  return pipe.read(length);
}

function channelOf(pipe: Pipe, { sending, receiving, exporter }: Split, cryptography: Cryptography): SecureChannel {
  return {
    pipe: new RecordPipe(pipe, sending, receiving),
    exportKey: (label, length) => cryptography.expand(exporter, label, length),
  };
}
