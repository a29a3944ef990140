import { JSONRPCErrorCode } from 'json-rpc-2.0';
import { type Logger, PeerbusError, printable, ReplyError } from '../../src/core.js';
import { messageOf } from '../primitives/index.js';
import { toJson } from './json.js';

/** The first of the numbers that JSON-RPC leaves to servers. */
const SERVER_ERROR = -32_000;

const RPC_NUMBERS = new Map<string, number>([
  ['BAD_JSON', JSONRPCErrorCode.ParseError],
  ['BAD_REQUEST', JSONRPCErrorCode.InvalidRequest],
  ['BATCH_TOO_LARGE', JSONRPCErrorCode.InvalidRequest],
  ['BODY_TOO_LARGE', JSONRPCErrorCode.InvalidRequest],
  ['NO_METHOD', JSONRPCErrorCode.MethodNotFound],
  ['BAD_PARAMS', JSONRPCErrorCode.InvalidParams],
  ['METHOD_FAILED', JSONRPCErrorCode.InternalError],
]);

const STATUSES: [status: number, ...codes: string[]][] = [
  [400, 'BAD_REQUEST', 'BAD_JSON', 'BAD_PARAMS', 'BAD_OPTION', 'BAD_ADDRESS', 'REMOTE_ERROR'],
  [401, 'UNAUTHORIZED'],
  [403, 'FORBIDDEN'],
  [404, 'NOT_FOUND'],
  [405, 'WRONG_VERB'],
  [413, 'BODY_TOO_LARGE', 'MESSAGE_TOO_LARGE'],
  [501, 'PLUGIN_MISSING'],
  [503, 'NODE_CLOSED', 'BROADCAST_FULL'],
  [504, 'TIMEOUT'],
];

/** What a caller may know of a failure. An error that was not meant for it goes to the log. */
export function disclose(thrown: unknown, what: string, log: Pick<Logger, 'error'> | undefined): PeerbusError {
  if (thrown instanceof PeerbusError) return thrown;
  if (thrown instanceof ReplyError) return new PeerbusError('REMOTE_ERROR', thrown.message, { data: dataOf(thrown) });
  const stack = thrown instanceof Error ? thrown.stack : undefined;
  log?.error({ stack }, `${what} failed: ${printable(thrown instanceof Error ? thrown.message : typeof thrown, 2000)}`);
  return new PeerbusError('METHOD_FAILED', `${what} failed. The log says why.`, { cause: thrown });
}

/** Data that JSON cannot carry is left out, so that the message still arrives. */
export function dataOf({ data }: { readonly data?: unknown }): unknown {
  try {
    return data === undefined ? undefined : toJson(data);
  } catch {
    return undefined;
  }
}

/** The `code` of the JSON-RPC error object. */
export function rpcNumberOf({ code }: PeerbusError): number {
  return RPC_NUMBERS.get(code) ?? SERVER_ERROR;
}

/** The status of the HTTP response. */
export function statusOf({ code }: PeerbusError): number {
  return STATUSES.find((row) => row.includes(code))?.[0] ?? 500;
}

/** A system error's message, for the end of one of ours. */
export function reasonOf(thrown: unknown): string {
  return printable(messageOf(thrown), 500);
}
