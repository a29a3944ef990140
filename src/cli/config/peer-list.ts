import { formatAddress, parseAddress } from '../../identity/address.js';
import { messageOf } from '../../node/errors.js';
import { configError } from './given.js';
import { readListFile } from './user-file.js';

/** The addresses in a peer list, each once and in canonical form. */
export async function readPeerList(path: string): Promise<string[]> {
  const addresses = (await readListFile(path, 'peer list')).map(({ text, line }) => {
    try {
      return formatAddress(parseAddress(text));
    } catch (thrown) {
      // The line is not quoted, as this may be the wrong file, and a secret one.
      throw configError(`${path}:${line}`, messageOf(thrown).replace(/^'.*' is not/s, 'This is not'));
    }
  });
  return [...new Set(addresses)];
}
