import { type Logger, PeerbusError } from '../../src/core.js';
import { quoted } from '../primitives/index.js';
import type { RpcRegistry } from '../rpc/index.js';
import { disclose } from './failures.js';
import { fromJson } from './json.js';

type Procedure = NonNullable<ReturnType<RpcRegistry['entries']['procedures']['get']>>;

/** Says whether a caller may use a namespace. */
export type Access = (namespace: string) => boolean;

/**
 * What every one of these lists allows. An absent list allows all, and the protocol's own namespace is always there.
 */
export function accessOf(...lists: (readonly string[] | undefined)[]): Access {
  return (namespace) => namespace === 'rpc' || lists.every((list) => list?.includes(namespace) ?? true);
}

/** Runs methods and subscriptions for one caller. Whatever it throws may be shown to that caller. */
export class Caller {
  constructor(
    private readonly registry: RpcRegistry,
    private readonly log: Logger,
    private readonly closing: AbortSignal,
    readonly access: Access,
  ) {}

  /** @param params Parsed JSON. */
  async call(name: string, params: unknown, signal: AbortSignal): Promise<unknown> {
    try {
      const procedure = this.find(name, 'method');
      const args = argumentsOf(procedure, params);
      return await procedure.run(...args, ...(procedure.signature ? [{ signal }] : []));
    } catch (thrown) {
      throw disclose(thrown, name, signal.aborted ? undefined : this.log);
    }
  }

  /** Resolves to a function that ends the subscription. Neither that nor `emit` ever throws at its caller. */
  async subscribe(name: string, params: unknown, listener: (event: unknown) => void): Promise<() => Promise<void>> {
    let isActive = true;
    const emit = (event: unknown): void => {
      try {
        if (isActive) listener(event);
      } catch (thrown) {
        this.report(thrown, `An event of ${name}`);
      }
    };
    try {
      const procedure = this.find(name, 'subscription');
      const stop = await procedure.run(emit, ...argumentsOf(procedure, params));
      return async () => {
        if (!isActive) return;
        isActive = false;
        try {
          if (typeof stop === 'function') await stop();
        } catch (thrown) {
          this.report(thrown, `Ending ${name}`);
        }
      };
    } catch (thrown) {
      isActive = false;
      throw disclose(thrown, name, this.log);
    }
  }

  /** All that this caller may use. */
  list(): { name: string; kind: string; params: readonly string[] | undefined }[] {
    return [...this.registry.entries.procedures]
      .filter(([, { namespace }]) => this.access(namespace))
      .map(([name, { kind, signature }]) => ({ name, kind, params: signature?.names }));
  }

  private find(name: string, kind: Procedure['kind']): Procedure {
    this.closing.throwIfAborted();
    const procedure = this.registry.entries.procedures.get(name);
    if (procedure && !this.access(procedure.namespace)) throw forbidden(procedure.namespace);
    if (procedure?.kind === kind) return procedure;
    const advice = procedure ? `It is a ${procedure.kind}` : 'rpc.methods lists what there is';
    throw new PeerbusError('NO_METHOD', `There is no ${kind} ${quoted(name)}. ${advice}.`);
  }

  /** No caller hears of these, so even a coded one is logged. */
  private report(thrown: unknown, what: string): void {
    disclose(thrown instanceof PeerbusError ? new Error(thrown.message) : thrown, what, this.log);
  }
}

/** The refusal of a namespace. */
export function forbidden(namespace: string): PeerbusError {
  const advice = namespace === 'admin' ? 'Use the socket' : "See Admin's option 'namespaces', and the token's own";
  return new PeerbusError('FORBIDDEN', `The namespace '${namespace}' is not served to this caller. ${advice}.`);
}

function argumentsOf({ signature }: Procedure, params: unknown): unknown[] {
  const given = fromJson(params ?? []);
  if (typeof given !== 'object' || given === null) {
    throw new PeerbusError('BAD_PARAMS', 'Parameters are given in an array or an object.');
  }
  if (signature) return signature.bind(given);
  return Array.isArray(given) ? given : [given];
}
