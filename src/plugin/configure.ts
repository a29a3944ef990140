/** A class that can be listed in `plugins`. Its constructor is given its options, if it was configured. */
export type PluginClass = new (...args: never[]) => object;

/** A plugin and its options, as `configure` gives them. */
export interface Configured {
  readonly Class: PluginClass;
  readonly options: unknown;
}

/** What the `plugins` option lists. */
export type PluginEntry = PluginClass | Configured;

/** Lists a plugin with options for its constructor. They hold wherever it is injected, and for a default plugin too. */
export function configure<Class extends PluginClass>(
  Class: Class,
  options: NonNullable<ConstructorParameters<Class>[0]>,
): Configured {
  return { Class, options };
}
