/** Key files, for plugins. The types are spelt out, since older module resolution cannot follow `#platform`. */

import * as platform from '#platform';
import type { CreateKeyOptions, KeyPair, ReadKeyOptions } from './disk.js';

/** The key in a file, or `undefined` if there is no such file. */
export const readKeyFile: (path: string, options?: ReadKeyOptions) => Promise<KeyPair | undefined> =
  platform.readKeyFile;

/** Writes a key file with mode 0600, and any folders above it. It never replaces a file: that is `KEY_FILE_EXISTS`. */
export const createKeyFile: (path: string, options?: CreateKeyOptions) => Promise<KeyPair> = platform.createKeyFile;
