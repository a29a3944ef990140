import { Memory } from '../../../plugins/memory/index.js';
import {
  checkOptions,
  configure,
  createNode as createRealNode,
  type LocalNode,
  type NodeOptions,
  PeerbusError,
  plugin,
  rules,
  type Type,
} from '../../index.js';
import { pluginRecord } from '../../plugin/decorators.js';
import { Performer } from './performer.js';
import { linesOf, type Script } from './script.js';

/** Options of `scriptedPeer`. */
export interface ScriptedPeerOptions {
  /** Plugins that it claims to have, and does not run: their classes, or their names for version 1. */
  readonly announce?: readonly (string | (abstract new (...args: never[]) => object))[] | undefined;
  /** Types that may come at any time without being a surprise. */
  readonly ignore?: readonly Type[] | undefined;
  /** Milliseconds that it waits for each expected message. Default 10 s. */
  readonly timeout?: number | undefined;
  /** What starts its node, such as a simulation's `add`. Default: the package's `createNode`. */
  readonly createNode?: ((options: NodeOptions) => Promise<LocalNode>) | undefined;
}

/** A peer that plays a script against one node. */
export interface ScriptedPeer extends AsyncDisposable {
  /** Under this id the node under test has it as a peer. */
  readonly id: string;
  /**
   * Resolves when the script has been played. Rejects with `SCRIPT_FAILED` on a surprise, or a message that is late.
   */
  readonly done: Promise<void>;
  /** Ends the link. Rejects if the script is not at its end, or if there was a surprise, even after the end. */
  close(): Promise<void>;
}

/** Connects a peer to `target`, which must listen, and has it follow what `write` writes. */
export async function scriptedPeer(
  target: LocalNode,
  write: (script: Script) => unknown,
  options: ScriptedPeerOptions = {},
): Promise<ScriptedPeer> {
  const known = { announce: rules.list, ignore: rules.list, timeout: rules.duration, createNode: rules.function };
  checkOptions('scriptedPeer()', options, known);
  const { announce = [], ignore = [], timeout = 10_000, createNode = createRealNode } = options;
  const part = { lines: linesOf(write), target: target.id, ignore: new Set(ignore.map(({ name }) => name)), timeout };
  const plugins = [Memory, ...announce.map(impersonate), configure(Performer, part)];
  const node = await createNode({ network: target.network, logger: false, plugins });
  const performer = node.get(Performer);
  try {
    await node.connect(target.addresses);
  } catch (error) {
    await node.close();
    throw error;
  }
  const close = async (): Promise<void> => {
    await node.close();
    if (performer.failure) throw performer.failure;
  };
  return { id: node.id, done: performer.done.promise, close, [Symbol.asyncDispose]: close };
}

/** An empty plugin with the name and versions of another. */
function impersonate(original: unknown): new () => object {
  const record = typeof original === 'string' ? { name: original, versions: [1] } : pluginRecord(original);
  if (record?.name === undefined) {
    throw new PeerbusError('BAD_OPTION', "'announce' takes names, and classes that have @plugin({ name }).");
  }
  class Impersonator {}
  plugin({ name: record.name, version: record.versions })(Impersonator);
  return Impersonator;
}
