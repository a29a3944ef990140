import type { Context } from '../message/context.js';
import type { DisconnectReason } from '../node/disconnect-reason.js';
import { messageOf, PeerbusError } from '../node/errors.js';
import type { Peer } from '../node/peer.js';
import { isPromise } from '../node/promises.js';
import { HOOK_NAMES, type Hooks } from './hooks.js';

type HookName = keyof Hooks;

/** One plugin's hook, bound to it. */
interface Hook {
  readonly label: string;
  readonly name: HookName;
  readonly call: (...args: unknown[]) => unknown;
}

/** A context that knows whether `stop` was called. */
type Stoppable = Context & { readonly stopped: boolean };

/** Calls the plugins' hooks in their order. A chain stays synchronous for as long as its hooks are. */
export class HookRunner {
  private readonly plugins: Partial<Record<HookName, Hook>>[] = [];
  private readonly started: Partial<Record<HookName, Hook>>[] = [];
  private readonly validators: Hook[] = [];
  private readonly receivers: Hook[] = [];
  /** Whether any plugin wants to see messages before their handlers. */
  screens = false;
  /** Whether any plugin has an `admit` hook. */
  admits = false;

  constructor(private readonly report: (error: PeerbusError) => void) {}

  /** Plugins are added in dependency order. */
  add(label: string, instance: Hooks): void {
    const hooks: Partial<Record<HookName, Hook>> = {};
    for (const name of HOOK_NAMES) {
      const method: unknown = instance[name];
      if (typeof method === 'function') hooks[name] = { label, name, call: method.bind(instance) };
    }
    this.plugins.push(hooks);
    if (hooks.validate) this.validators.push(hooks.validate);
    if (hooks.receive) this.receivers.push(hooks.receive);
    if (hooks.admit) this.admits = true;
    this.screens = this.validators.length + this.receivers.length > 0;
  }

  /** Rejects with the first failure. It starts no more plugins once `signal` has aborted. */
  async startup(signal: AbortSignal): Promise<void> {
    for (const plugin of this.plugins) {
      if (signal.aborted) return;
      await this.mustSucceed(plugin.startup);
      this.started.push(plugin);
    }
  }

  /** As `startup`. */
  async ready(signal: AbortSignal): Promise<void> {
    for (const { ready } of this.plugins) if (!signal.aborted) await this.mustSucceed(ready);
  }

  /** Cleans up what has started and is not yet cleaned up. A failure is reported, and stops no other plugin. */
  async cleanup(): Promise<void> {
    for (let plugin = this.started.pop(); plugin; plugin = this.started.pop()) {
      if (plugin.cleanup) await this.attempt(plugin.cleanup, undefined);
    }
  }

  /** Resolves to whether all agree. It asks no more plugins once `wanted` is false. */
  async admit(peer: Peer, wanted: () => boolean): Promise<boolean> {
    for (const { admit } of this.plugins) {
      if (admit && (!wanted() || (await this.attempt(admit, peer, peer)) === false)) return false;
    }
    return true;
  }

  peerConnect(peer: Peer): void {
    for (const { peerConnect } of this.plugins) if (peerConnect) this.attempt(peerConnect, peer, peer);
  }

  peerDisconnect(peer: Peer, reason: DisconnectReason): void {
    for (const { peerDisconnect } of this.plugins) if (peerDisconnect) this.attempt(peerDisconnect, peer, peer, reason);
  }

  /** Whether the message passed. Never throws or rejects. */
  validate(ctx: Stoppable, from = 0): boolean | Promise<boolean> {
    for (let index = from; index < this.validators.length; index++) {
      const verdict = this.attempt(this.validators[index] as Hook, ctx.peer, ctx);
      if (isPromise(verdict)) {
        return Promise.resolve(verdict).then((late) => late !== false && !ctx.stopped && this.validate(ctx, index + 1));
      }
      if (verdict === false || ctx.stopped) return false;
    }
    return true;
  }

  /** Returns a promise if a hook is still running. Never throws or rejects. */
  receive(ctx: Stoppable, from = 0): Promise<void> | undefined {
    for (let index = from; index < this.receivers.length && !ctx.stopped; index++) {
      const result = this.attempt(this.receivers[index] as Hook, ctx.peer, ctx);
      if (isPromise(result)) return Promise.resolve(result).then(() => this.receive(ctx, index + 1));
    }
    return undefined;
  }

  /** What the hook returns or resolves to; or `false`, after a report, if it fails. */
  private attempt(hook: Hook, peer: Peer | undefined, ...args: unknown[]): unknown {
    try {
      const result = hook.call(...args);
      return isPromise(result) ? Promise.resolve(result).catch((thrown) => this.failed(hook, peer, thrown)) : result;
    } catch (thrown) {
      return this.failed(hook, peer, thrown);
    }
  }

  private failed(hook: Hook, peer: Peer | undefined, thrown: unknown): false {
    this.report(failure(hook, thrown, peer));
    return false;
  }

  private async mustSucceed(hook: Hook | undefined): Promise<void> {
    try {
      await hook?.call();
    } catch (thrown) {
      // Only a hook that exists can have thrown.
      throw failure(hook as Hook, thrown, undefined);
    }
  }
}

/** A coded error keeps its code, and gains the name of the hook. */
function failure({ label, name }: Hook, thrown: unknown, peer: Peer | undefined): PeerbusError {
  const code = thrown instanceof PeerbusError ? thrown.code : 'PLUGIN_FAILED';
  return new PeerbusError(code, `${label}.${name}() failed: ${messageOf(thrown)}`, { cause: thrown, peer: peer?.id });
}
