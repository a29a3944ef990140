import type { Clock, Cryptography, LocalNode, Logger, Random } from '../../src/core.js';
import type { Downloader } from '../downloader/index.js';
import type { Kademlia } from '../kademlia/index.js';
import type { Settings } from './options.js';

/** What the parts of `Blobs` are given. */
export interface Services {
  readonly settings: Settings;
  readonly node: LocalNode;
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Logger;
  readonly cryptography: Cryptography;
  readonly downloader: Downloader;
  /** Set at start-up, if the node has it. */
  kademlia: Kademlia | undefined;
}

/** The topic under which Kademlia lists the holders of a blob. */
export function topicOf(hash: string): string {
  return `blobs/1/${hash}`;
}
