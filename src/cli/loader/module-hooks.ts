/** Node's module hooks for users' plugins. They run on a thread of their own. */

import { existsSync } from 'node:fs';
import type { LoadHook, ResolveHook } from 'node:module';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { BuildFailure } from 'esbuild';
import { IMPORT_FROM, isThisPackage } from './specifiers.js';

const TYPESCRIPT = /\.[cm]?ts$/;

/** TypeScript always becomes an ES module, so code that was written as CommonJS is lent what it expects. */
const REQUIRE = `import { createRequire as __peerbusCreateRequire } from 'node:module';
const __peerbusRequire = __peerbusCreateRequire(import.meta.url);`;

export const resolve: ResolveHook = (specifier, context, next) => {
  if (specifier.startsWith(IMPORT_FROM)) {
    const [name, parentURL] = JSON.parse(decodeURIComponent(specifier.slice(IMPORT_FROM.length)));
    return next(name, { ...context, parentURL });
  }
  // A second copy would have a LocalNode and an inject() of its own, which the running node knows nothing of.
  if (isThisPackage(specifier)) return next(specifier, { ...context, parentURL: import.meta.url });
  return next(sourceOf(specifier, context.parentURL) ?? specifier, context);
};

/** The file that TypeScript means by `./rules.js` or `./rules`. */
function sourceOf(specifier: string, parentURL: string | undefined): string | undefined {
  if (!/^\.\.?(\/|$)/.test(specifier) || !parentURL || !TYPESCRIPT.test(parentURL)) return undefined;
  const endings = ['.ts', '.js', '/index.ts', '/index.js'];
  const candidates = [specifier.replace(/\.([cm]?)js$/, '.$1ts'), ...endings.map((ending) => specifier + ending)];
  return candidates.find((each) => /\.[cm]?[jt]s$/.test(each) && existsSync(new URL(each, parentURL)));
}

export const load: LoadHook = async (url, context, next) => {
  // The second is for `import data from './data.json'`, which TypeScript allows with no attribute.
  if (
    !url.startsWith('file:') ||
    !(TYPESCRIPT.test(url) || (url.endsWith('.json') && !context.importAttributes.type))
  ) {
    return next(url, context);
  }
  return { format: 'module', source: await compile(fileURLToPath(url)), shortCircuit: true };
};

let compiling = 0;

/** esbuild finds the nearest tsconfig.json by itself, and takes the decorator mode from it. */
async function compile(file: string): Promise<string> {
  const esbuild = await import('esbuild');
  compiling++;
  try {
    const { outputFiles } = await esbuild.build({
      entryPoints: [file],
      absWorkingDir: dirname(file),
      write: false,
      format: 'esm',
      platform: 'node',
      target: 'node20',
      supported: { 'import-attributes': true },
      keepNames: true,
      sourcemap: 'inline',
      logLevel: 'silent',
      banner: { js: REQUIRE },
      define: {
        require: '__peerbusRequire',
        __filename: JSON.stringify(file),
        __dirname: JSON.stringify(dirname(file)),
      },
    });
    return outputFiles.map(({ text }) => text).join('');
  } catch (thrown) {
    // Only a failure to compile has `errors`.
    const [first] = (thrown as Partial<BuildFailure>).errors ?? [];
    if (!first?.location) throw thrown;
    throw new Error(`${first.location.file}:${first.location.line}:${first.location.column + 1}: ${first.text}`);
  } finally {
    // Its process would otherwise idle for as long as the node runs.
    if (--compiling === 0) await esbuild.stop();
  }
}
