/** The client's subcommands that take more than one request or one line. */

import { readFile } from 'node:fs/promises';
import { messageOf } from '../../node/errors.js';
import { decodeTextFile } from '../../platform/text-file.js';
import { usageError } from '../failure.js';
import { readInput } from '../input.js';
import { jsonLine, type Output, stdoutClosed } from '../output.js';
import { withProgress } from '../progress.js';
import { paramsOf } from '../rpc-arguments.js';
import { stopSignal, unlessAborted, untilAborted } from '../signals.js';
import type { NodeSummary, Status } from './api.js';
import type { SimClient } from './client.js';
import { eventLine } from './listings.js';

export async function printEvents(
  client: SimClient,
  output: Output,
  flags: { current?: boolean; filter?: string },
): Promise<void> {
  const query = new URLSearchParams({ current: String(flags.current === true) });
  if (flags.filter !== undefined) query.set('filter', flags.filter);
  const nodes = await client.call<NodeSummary[]>('GET', ['nodes']);
  const names = new Map(nodes.map(({ id, name }) => [id, name]));
  for await (const event of client.events(query, AbortSignal.any([stopSignal(), stdoutClosed]))) {
    if (event.type === 'node') names.set(event.node.id, event.node.name);
    output.result(event, eventLine(event, names));
    // Waiting here moves the backlog to the service, which has a limit for it.
    if (process.stdout.writableNeedDrain) await drained();
  }
}

function drained(): Promise<unknown> {
  return new Promise((resolve) => process.stdout.write('', resolve));
}

/** @param file Or `-` for stdin. */
export async function loadSnapshot(client: SimClient, output: Output, file: string): Promise<void> {
  const unreadable = (error: unknown): never => {
    throw usageError(`Cannot read the snapshot: ${messageOf(error)}.`);
  };
  const bytes = await (file === '-' ? readInput(output) : readFile(file).catch(unreadable));
  const text = decodeTextFile(bytes, file);
  const status = await withProgress('Loading the snapshot', () =>
    unlessAborted(stopSignal(), client.call<Status>('POST', ['snapshot'], text)),
  );
  output.result(status, `Loaded ${status.nodes} nodes and ${status.links} links.`);
}

export interface RpcRequest {
  readonly node: string;
  readonly method: string;
  readonly args: readonly string[];
  readonly subscribe: boolean;
}

export async function callNode(
  client: SimClient,
  output: Output,
  { node, method, args, subscribe }: RpcRequest,
): Promise<void> {
  const params = paramsOf(args);
  const admin = await client.rpc(node);
  if (!subscribe) return output.data(await withProgress(`Calling ${method}`, () => admin.call(method, params)));
  await admin.subscribe(method, params, (event) => output.result(event, jsonLine(event).trimEnd()));
  output.note(`Subscribed to ${method}.`);
  const failure = await Promise.race([admin.closed, untilAborted(stopSignal(), stdoutClosed)]);
  if (failure) throw failure;
}
