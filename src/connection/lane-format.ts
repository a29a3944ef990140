/** The numbers of the lane format, which `docs/protocol.md` describes. */

import { peerbus } from '#proto/link';
import { isTypeName, type Type } from '../message/types.js';
import type { Declaration } from './link.js';
import { protocolError } from './protocol-error.js';

/** The byte that opens each lane. It is also the order in which lanes are served, but `highReply` ranks as `high`. */
export const LANE_CODES = { control: 0, high: 1, reply: 2, normal: 3, low: 4, highReply: 6 } as const;
/** Opens a user's stream instead, and is followed by the id of its opening message in four bytes. */
export const STREAM_CODE = 5;

/** Any of a link's six lanes. */
export type LaneName = keyof typeof LANE_CODES;

/** On a message lane. Any other tag is twice a type's number, plus `COMPRESSED`. */
export const DECLARATION_TAG = 0;
/** On a reply lane. The other tags there are 0 and `COMPRESSED`. */
export const FAILURE_TAG = 2;
/** Set in a tag if the body is the original length in four bytes, and then raw DEFLATE. */
export const COMPRESSED = 1;

/** How many types one lane may declare. */
export const MAX_TYPES = 2048;
export const MAX_DECLARATION_SIZE = 4096;
/** The most that a control frame, or a failure beyond its reply's own limit, may hold. */
export const MAX_CONTROL_SIZE = 64 * 1024;

const KINDS = ['message', 'request', 'stream'] as const;

/** The same for any two types with the same declaration, so that a type made anew for each send is declared once. */
export function declarationKey({ kind, name, codec, reply, admission }: Type): string {
  return JSON.stringify([kind, name, codec.name, reply?.codec.name, admission]);
}

export function encodeDeclaration({ kind, name, codec, reply, admission }: Type): Uint8Array {
  return peerbus.link.Declaration.encode({
    ...(typeof name === 'number' ? { opcode: name } : { name }),
    kind: (KINDS as readonly string[]).indexOf(kind),
    codec: codec.name,
    replyCodec: reply?.codec.name ?? '',
    admission,
  }).finish();
}

export function decodeDeclaration(bytes: Uint8Array): Declaration {
  const { name, opcode, kind: kindCode, codec, replyCodec, admission } = peerbus.link.Declaration.decode(bytes);
  const kind = KINDS[kindCode];
  const named = isTypeName(name || opcode) && isTypeName(codec) && (replyCodec === '' || isTypeName(replyCodec));
  if (!kind || !named) throw protocolError('a type was declared with a bad name, kind or codec');
  return { name: name || opcode, kind, codec, replyCodec, admission };
}
