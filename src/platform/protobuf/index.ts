/**
 * What the code generated from proto/ asks of `protobufjs/minimal`, and no more. In a browser it stands in for that
 * library, which cannot be tree-shaken and would be a ninth of the bundle. A test holds the two equal.
 */

import { RECURSION_LIMIT, Reader } from './reader.js';
import { Writer } from './writer.js';

type Message = Record<string, unknown>;

/** With no `Long` here, 64-bit fields are plain numbers. */
const util = {
  global: globalThis,
  recursionLimit: RECURSION_LIMIT,
  emptyArray: Object.freeze([]),
  newBuffer: (bytes: readonly number[]): Uint8Array => Uint8Array.from(bytes),
  oneOfGetter: (names: readonly string[]) =>
    function (this: Message): string | undefined {
      return Object.keys(this).findLast((key) => names.includes(key) && this[key] !== undefined && this[key] !== null);
    },
  oneOfSetter: (names: readonly string[]) =>
    function (this: Message, chosen: string): void {
      for (const name of names) if (name !== chosen) delete this[name];
    },
};

export default { Reader, Writer, util, roots: {} };
