import { defineConfig } from 'vitest/config';
import base from '../../vitest.config.js';

// The tests that need root, Debian packages or many processes. `npm run test:system` builds first, and runs them.
export default defineConfig({
  ...base,
  test: {
    ...base.test,
    include: ['test/system/**/*.test.ts'],
    exclude: [],
    testTimeout: 180_000,
    maxWorkers: 1,
    expect: { poll: { timeout: 90_000, interval: 100 } },
  },
});
