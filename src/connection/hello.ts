import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { peerbus } from '#proto/link';
import { type Cause, printableCause } from '../node/disconnect-reason.js';
import { printable } from '../node/wording.js';
import { concat } from '../platform/bytes.js';
import type { Greeting } from './link.js';
import type { Pipe } from './pipe.js';
import { protocolError } from './protocol-error.js';
import { encodeUint32, readUint32 } from './uint32.js';

const { Hello } = peerbus.link;

const MAX_HELLO_SIZE = 64 * 1024;
const MAX_PLUGINS = 256;
const MAX_VERSIONS = 32;
const MAX_INSTANCE_SIZE = 32;
/** The longest name of a network or a client. */
export const MAX_LABEL_LENGTH = 128;

/** Most peers run the same plugins, so they share the list that came last. Each would else hold 600 bytes for it. */
let latestPlugins: Greeting['plugins'] = new Map();

/** A peer's `Hello`. */
export interface ReceivedHello {
  readonly network: string;
  readonly greeting: Greeting;
  readonly refusal: Cause | undefined;
  /** The token of the link that this connection is to take over. */
  readonly takeover: Uint8Array | undefined;
}

/** A `Hello` behind its length. */
export function encodeHello(network: string, { instance, client, addresses, plugins }: Greeting): Uint8Array {
  return encode({
    network,
    instance: hexToBytes(instance),
    client,
    addresses: [...addresses],
    plugins: [...plugins].map(([name, versions]) => ({ name, versions: [...versions] })),
  });
}

/** The answer to a `Hello` that gives a reason, and nothing about this node. */
export function encodeRefusal(refusal: Cause): Uint8Array {
  return encode({ refusal });
}

/** The `Hello` that offers a connection to the link with this token, and the one that agrees. */
export function encodeTakeover(takeover: Uint8Array): Uint8Array {
  return encode({ takeover });
}

/** Reads the `Hello` of the peer that has proven `id`. */
export async function readHello(pipe: Pipe, id: string): Promise<ReceivedHello> {
  const length = readUint32(await pipe.read(4), 0);
  if (length > MAX_HELLO_SIZE) throw protocolError(`a Hello announces ${length} B`);
  const { network, instance, client, addresses, plugins, refusal, takeover } = decode(await pipe.read(length));
  if (plugins.length > MAX_PLUGINS) throw protocolError(`a Hello names more than ${MAX_PLUGINS} plugins`);
  return {
    network,
    refusal: refusal ? printableCause({ code: refusal.code ?? '', message: refusal.message ?? '' }) : undefined,
    takeover: takeover.length > 0 ? takeover : undefined,
    greeting: {
      id,
      instance: bytesToHex(Uint8Array.from(instance.subarray(0, MAX_INSTANCE_SIZE))),
      client: printable(client, MAX_LABEL_LENGTH),
      addresses,
      plugins: refusal ? new Map() : pluginsOf(plugins),
    },
  };
}

function pluginsOf(named: readonly peerbus.link.Hello.Plugin.$Properties[]): Greeting['plugins'] {
  const known = [...latestPlugins];
  const isKnown = ({ name, versions }: (typeof named)[number], index: number): boolean => {
    const [knownName, knownVersions = []] = known[index] ?? [];
    const isAsLong = name === knownName && versions?.length === knownVersions.length;
    return isAsLong && knownVersions.every((version, place) => version === versions[place]);
  };
  if (named.length !== known.length || !named.every(isKnown)) {
    latestPlugins = new Map(named.map(({ name, versions }) => [name ?? '', (versions ?? []).slice(0, MAX_VERSIONS)]));
  }
  return latestPlugins;
}

function encode(hello: peerbus.link.Hello.$Properties): Uint8Array {
  const body = Hello.encode(hello).finish();
  return concat([encodeUint32(body.length), body]);
}

function decode(bytes: Uint8Array): ReturnType<typeof Hello.decode> {
  try {
    return Hello.decode(bytes);
  } catch {
    throw protocolError('a Hello is malformed');
  }
}
