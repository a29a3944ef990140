// Measures the frames of the simulator's page in headless Chromium, without a GPU. It goes by the CPU time of the
// page's main thread, which holds script, layout and the drawing of the canvases, and so reads the same on a busy
// machine. Usage: node --import tsx bench/sim-page.mjs "$(peerbus sim url)"
import { launchBrowser } from '../test/system/support/browser.js';

const browser = await launchBrowser();
try {
  const page = await browser.newPage({ viewport: { width: 1360, height: 860 } });
  const devtools = await page.context().newCDPSession(page);
  await devtools.send('Performance.enable', { timeDomain: 'threadTicks' });
  await page.goto(process.argv[2]);
  await page.locator('#nodes li').first().waitFor({ timeout: 120_000 });

  const cpuTime = async () => {
    const { metrics } = await devtools.send('Performance.getMetrics');
    return 1000 * metrics.find(({ name }) => name === 'ThreadTime').value;
  };

  /** Counts the frames of `duration` ms, in which the element with this selector, if any, is clicked every 2 s. */
  const countFrames = async ([selector, duration]) => {
    const click = () => selector && document.querySelector(selector).click();
    const timer = setInterval(click, 2000);
    const end = performance.now() + duration;
    let frames = 0;
    for (click(); (await new Promise(requestAnimationFrame)) < end; ) frames++;
    clearInterval(timer);
    return frames;
  };

  async function measure(what, selector, duration) {
    const before = await cpuTime();
    const frames = await page.evaluate(countFrames, [selector, duration]);
    console.log(`${what}: ${(((await cpuTime()) - before) / frames).toFixed(1)} ms a frame, over ${frames} frames`);
  }

  await page.waitForTimeout(5000);
  console.log((await page.locator('#figures').innerText()).replaceAll('\n', ' '));
  await measure('At rest', undefined, 6000);
  await measure('A broadcast every 2 s', '#publish button', 12_000);
  await measure('Every node moving', '#views [aria-pressed=false]', 8000);
} finally {
  await browser.close();
}
