/**
 * Where a node meets inversify. A container weighs more than all the rest of a node, so a node keeps none: it makes a
 * child of the application's for each class or binding that needs one, and drops it afterwards.
 * Nor does this import the library, which would be near half of a plain node's start-up, and a sixth of its bundle.
 */

import type {
  Container,
  LazyServiceIdentifier,
  PlanBindingInspection,
  PlanServiceInspection,
  ServiceIdentifier,
} from 'inversify';
import { loadInversify } from '#platform';
import type { PluginClass } from './configure.js';
import { type Injector, nameOf, type Token, withInjector } from './inject.js';

/** Where inversify's decorators record what a class needs. It has no public way to ask, so tests guard this. */
const CLASS_METADATA = '@inversifyjs/core/classMetadataReflectKey';
const SINGLE_INJECTION = 1;
const UNMANAGED = 2;

/** A constructor's parameter, or a property, as inversify records it. */
interface Need {
  readonly kind: number;
  readonly value: Token | LazyServiceIdentifier;
  readonly name: unknown;
  readonly tags: ReadonlyMap<unknown, unknown>;
  readonly optional: boolean;
  readonly isFromTypescriptParamType?: true;
}

/** What inversify may take from a node. */
export interface NodeScope {
  readonly parent: Container | undefined;
  /** The node's services, and the plugins that are listed or installed. */
  readonly tokens: ReadonlySet<Token>;
  readonly injector: Injector;
}

class NeverBound {}

/** Whether the application bound `token`. Unlike `isBound`, this makes no `autobind` container bind it. */
export function isBoundIn(container: Container, token: Token): boolean {
  if (container.isCurrentBound(identifier(token))) return true;
  if (typeof token !== 'function' || !container.isBound(NeverBound)) return container.isBound(identifier(token));
  if (container.isCurrentBound(NeverBound)) container.unbind(NeverBound);
  return false;
}

/** What a class asks for through inversify's decorators, or `undefined` if it has none of them. */
export function needsOf(Class: PluginClass): Need[] | undefined {
  const metadata: { constructorArguments: (Need | undefined)[]; properties: Map<unknown, Need> } | undefined =
    Reflect.getOwnMetadata(CLASS_METADATA, Class);
  if (!metadata) return undefined;
  const needs = [...metadata.constructorArguments, ...metadata.properties.values()];
  return needs.filter((need): need is Need => need !== undefined && need.kind !== UNMANAGED);
}

/** Builds a class that has inversify's decorators. It gets what `inject` would give, but for names, tags and lists. */
export function buildDecorated(Class: PluginClass, needs: readonly Need[], scope: NodeScope): object {
  const tokenOf = ({ value }: Need): Token => (typeof value === 'object' ? (value.unwrap() as Token) : value);
  const isPlain = (need: Need): boolean =>
    need.kind === SINGLE_INJECTION && need.name === undefined && need.tags.size === 0;
  // A binding in the child would hide all of the parent's for that token.
  const leftToParent = new Set(needs.filter((need) => !isPlain(need)).map(tokenOf));
  const required = new Set(needs.filter((need) => !need.optional).map(tokenOf));
  const tokens = new Set([...scope.tokens, ...needs.map(tokenOf).filter((token) => !leftToParent.has(token))]);

  const child = childOf({ ...scope, tokens, injector: (token) => scope.injector(token, !required.has(token)) });
  const recipe = Symbol(Class.name);
  child
    .bind<object>(recipe)
    .to(Class as new () => object)
    .inTransientScope();
  refuseCapture(child.inspectCurrentPlan(recipe).root, scope.tokens, undefined);
  return child.get(recipe);
}

/** Resolves one of the application's bindings. Only one that is not a singleton may take things from the node. */
export function resolveBound(token: Token, scope: NodeScope & { readonly parent: Container }): unknown {
  const child = childOf(scope);
  const { root } = child.inspectCurrentPlan(identifier(token));
  refuseCapture(root, scope.tokens, undefined);
  const container = bindingsOf(root).some(isSingleton) ? scope.parent : child;
  const refuse: Injector = (needed) => {
    const advice = "List its class in 'plugins', or take it out of the container";
    throw new Error(`the container builds ${nameOf(token)}, so inject(${nameOf(needed)}) has no node. ${advice}.`);
  };
  return withInjector(refuse, () => container.get(identifier(token)));
}

function childOf({ parent, tokens, injector }: NodeScope): Container {
  const child = parent ? new (libraryClassOf(parent))({ parent }) : new (loadInversify().Container)();
  for (const token of tokens) child.bind(identifier(token)).toDynamicValue(() => injector(token, false));
  return child;
}

/** inversify's own `Container`, of which the application's may be a subclass with another constructor. */
function libraryClassOf(container: Container): typeof Container {
  let found = container.constructor;
  while (Object.getPrototypeOf(found).prototype?.isBound) found = Object.getPrototypeOf(found);
  return found as typeof Container;
}

/** A singleton that held part of one node would keep it after its close, and hand it to every other node. */
function refuseCapture(service: PlanServiceInspection, own: ReadonlySet<unknown>, singleton: unknown): void {
  if (singleton !== undefined && own.has(service.serviceIdentifier)) {
    const problem = `${nameOf(singleton)} is a singleton of the container, so it cannot hold one node's`;
    const advice = "List its class in 'plugins', or bind it in transient scope";
    throw new Error(`${problem} ${nameOf(service.serviceIdentifier)}. ${advice}.`);
  }
  for (const binding of bindingsOf(service)) {
    const holder = singleton ?? (isSingleton(binding) ? binding.serviceIdentifier : undefined);
    for (const need of servicesOf(binding)) if (need) refuseCapture(need, own, holder);
  }
}

function bindingsOf(service: PlanServiceInspection): readonly PlanBindingInspection[] {
  if (service.isMultiple) return service.bindings;
  return service.binding ? [service.binding] : [];
}

function servicesOf(binding: PlanBindingInspection): readonly (PlanServiceInspection | undefined)[] {
  if (binding.type === 'Instance') return [...binding.constructorArguments, ...binding.properties.values()];
  if (binding.type === 'ResolvedValue') return binding.arguments;
  return binding.type === 'ServiceRedirection' ? [binding.redirection] : [];
}

function isSingleton(binding: PlanBindingInspection): boolean {
  return 'scope' in binding && binding.scope === 'Singleton';
}

/** The two libraries spell the same set of tokens differently. */
function identifier(token: Token): ServiceIdentifier {
  return token as ServiceIdentifier;
}
