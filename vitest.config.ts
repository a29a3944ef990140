import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const here = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

// Tests import the package by its public names, which lead to the source here.
export default defineConfig({
  oxc: { target: 'node20', decorator: { legacy: true } },
  resolve: {
    alias: [
      { find: '#platform', replacement: here('src/platform/node.ts') },
      { find: /^peerbus$/, replacement: here('src/index.ts') },
      { find: 'peerbus/core', replacement: here('src/core.ts') },
      { find: 'peerbus/sim', replacement: here('src/sim/index.ts') },
      { find: 'peerbus/testing', replacement: here('src/sim/testing/index.ts') },
      { find: /^peerbus\/(.+)$/, replacement: here('plugins/$1/index.ts') },
    ],
  },
  test: {
    include: ['test/**/*.test.ts'],
    exclude: ['test/system/**'],
    globalSetup: 'scripts/generate-proto.mjs',
    testTimeout: 60_000,
    hookTimeout: 60_000,
    maxWorkers: 2,
  },
});
