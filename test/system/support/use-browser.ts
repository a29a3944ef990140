import type { Browser } from 'playwright-core';
import { afterAll, beforeEach } from 'vitest';
import { CHROMIUM, launchBrowser } from './browser.js';

/** Starts one browser for the tests of a file, or skips them where there is none. Returns a way to reach it. */
export function useBrowser(): () => Browser {
  let browser: Browser;
  beforeEach(async ({ skip }) => {
    skip(!CHROMIUM, 'This needs the package chromium, or the variable CHROMIUM.');
    browser ??= await launchBrowser();
  }, 120_000);
  afterAll(() => browser?.close());
  return () => browser;
}
